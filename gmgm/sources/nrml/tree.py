"""A source model's files, and the paths of its logic tree. A plain source model is a tree of one path."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from weakref import WeakValueDictionary
from xml.etree.ElementTree import Element

from gmgm.errors import InputError, suggest
from gmgm.sources.nrml.document import (
    MOST_BYTES,
    ContentError,
    children,
    number,
    numbers,
    only_attributes,
    read_bytes,
    repeated,
    shares,
    text_of,
    walk,
)
from gmgm.sources.nrml.rates import CHANGES
from gmgm.sources.nrml.sources import NrmlSource, SourceList, read_sources

MOST_PATHS = 1000
OTHER_WAY = "`gmgm openquake` takes any model that your own OpenQuake can run."
_MOST_SETS = 1000
_SET = "branchSetID", "uncertaintyType", "applyToSources", "applyToBranches", "applyToTectonicRegionType"
# A run opens the user's files, and then its own copies of them.
_ALREADY_READ: WeakValueDictionary[tuple[str, frozenset[str]], SourceList] = WeakValueDictionary()


@dataclass(frozen=True)
class Change:
    """What one branch does to the rates of some sources."""

    kind: str
    values: tuple[float, ...]
    sources: frozenset[str] | None
    region: str | None
    problem: str | None  # why it cannot be done

    def applies_to(self, source: NrmlSource) -> bool:
        in_region = self.region is None or self.region.casefold() == source.region.casefold()
        return in_region and (self.sources is None or source.id in self.sources)


@dataclass(frozen=True)
class TreePath:
    branches: tuple[str, ...]
    weight: float
    files: tuple[str, ...]
    changes: tuple[Change, ...] = ()
    merged: tuple[frozenset[str], ...] = ()  # the branches of each set that it passes without a choice


@dataclass(frozen=True)
class SourceTree:
    checksum: str  # of the files' contents, and so of all the rest
    paths: tuple[TreePath, ...] = field(compare=False)
    files: dict[str, Path] = field(compare=False)  # by their names from the first one's folder
    contents: dict[str, SourceList] = field(compare=False)

    @property
    def copies(self) -> dict[str, Path]:
        """The files by their names from the deepest folder that holds them all, the first one first."""
        files = [Path(os.path.abspath(file)) for file in self.files.values()]  # noqa: PTH100 (links stay as they are)
        root = os.path.commonpath([file.parent for file in files])
        return {file.relative_to(root).as_posix(): file for file in files}

    @property
    def regions(self) -> list[str]:
        names = {s.region.casefold(): s.region for content in self.contents.values() for s in content.sources}
        return sorted(names.values())


class _TooManyPathsError(ContentError):
    pass


def read_tree(
    entry: Path, folder: Path | None = None, in_range: Callable[[NrmlSource], bool] | None = None
) -> SourceTree:
    """The tree's files must lie in its own folder or in `folder`.

    A tree of too many paths loses the branch sets that change no source `in_range`.
    """
    try:
        return _read(entry, folder, lambda _: True)
    except _TooManyPathsError as error:
        too_many = InputError(f"{entry}: {error}")
    if in_range is None:
        raise too_many
    sources = _read(entry, folder, lambda _: False).contents.values()
    near = [source for content in sources for source in content.sources if in_range(source)]
    try:
        return _read(entry, folder, lambda change: any(map(change.applies_to, near)))
    except _TooManyPathsError as error:
        raise InputError(f"{entry}: {error}") from None


def _read(entry: Path, folder: Path | None, matters: Callable[[Change], bool]) -> SourceTree:
    data = read_bytes(entry)
    is_tree = next((element.tag for _, element, above in walk(data, entry) if above), None) == "logicTree"
    try:
        paths = _paths(data, entry, matters) if is_tree else [TreePath((), 1.0, (entry.name,))]
    except _TooManyPathsError:
        raise
    except ContentError as error:
        raise InputError(f"{entry}: {error}") from None
    changes = {change for path in paths for change in path.changes}
    named = frozenset(name for change in changes for name in change.sources or ())
    files, contents, room = {entry.name: entry}, {}, MOST_BYTES - len(data)
    checksum = hashlib.sha256(hashlib.sha256(data).digest())
    for name in dict.fromkeys(name for path in paths for name in path.files):
        if is_tree:
            files[name] = _beside(entry, name, folder or entry.parent)
            data = read_bytes(files[name], room)
            room -= len(data)
        key = hashlib.sha256(data).hexdigest(), named
        contents[name] = _ALREADY_READ[key] = _ALREADY_READ.get(key) or read_sources(data, files[name], named)
        checksum.update(key[0].encode())
    tree = SourceTree(checksum.hexdigest(), tuple(paths), files, contents)
    ids = {source.id for content in contents.values() for source in content.sources}
    missing = sorted(named - ids)
    if missing:
        raise InputError(f"{entry}: applyToSources: there is no source '{missing[0][:60]}'. Give a source's id.")
    for region in sorted({change.region for change in changes if change.region}):
        if region.casefold() not in map(str.casefold, tree.regions):
            advice = suggest(region, tree.regions)
            raise InputError(f"{entry}: applyToTectonicRegionType: there is no region '{region}'. {advice}")
    return tree


def _beside(tree: Path, name: str, folder: Path) -> Path:
    path = tree.parent / name
    try:
        inside = any(path.resolve().is_relative_to(each.resolve()) for each in (tree.parent, folder))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{tree}: '{name[:200]}' cannot be read: {error}. Check the name.") from None
    if PureWindowsPath(name).anchor or not inside:
        raise InputError(f"{tree}: '{name[:200]}' is outside the tree's folder and the job's. Put it in one of them.")
    return path


def _paths(data: bytes, path: Path, matters: Callable[[Change], bool]) -> list[TreePath]:
    """Branch sets apply in order, and weights multiply along a path."""
    root = [element for opens, element, above in walk(data, path) if not (opens or above)].pop()
    sets: list[Element] = []
    for child in repeated(
        children(root, "logicTree")["logicTree"], "logicTreeBranchSet", "logicTreeBranchingLevel", most=_MOST_SETS
    ):
        sets += [child] if child.tag == "logicTreeBranchSet" else repeated(child, "logicTreeBranchSet", most=_MOST_SETS)
    if len(sets) > _MOST_SETS:
        raise ContentError(f"it has {len(sets):,} branch sets, and the limit is {_MOST_SETS:,}. Keep fewer.")
    paths: list[TreePath] = []
    earlier: Counter[str] = Counter()  # how many sets have each branch ID
    for branch_set in sets:
        try:
            paths = _branched(paths, branch_set, earlier, matters) if paths else _first(branch_set)
            earlier.update(name for name, _, _ in _branches(branch_set))
        except ContentError as error:
            raise type(error)(f"branch set '{branch_set.get('branchSetID', '')[:60]}': {error}") from None
    return paths


def _first(branch_set: Element) -> list[TreePath]:
    kind = _kind(branch_set)
    if kind != "sourceModel":
        raise ContentError(
            f"its uncertaintyType is '{kind}'. Give the tree of source models, which begins with sourceModel."
        )
    only_attributes(branch_set, _SET[:2])
    return [_extended(TreePath((), 1.0, ()), name, weight, model) for name, weight, model in _branches(branch_set)]


def _extended(path: TreePath, name: str, weight: float, model: Element) -> TreePath:
    """A path with the files of one more branch."""
    files = (*path.files, *(str(PurePosixPath(word.replace("\\", "/"))) for word in text_of(model).split()))
    if not files or len(set(files)) < len(files):
        raise ContentError(f"branch '{name}' names {'a file twice' if files else 'no file'}. Name each file once.")
    return replace(path, branches=(*path.branches, name), weight=path.weight * weight, files=files)


def _branched(
    paths: list[TreePath], branch_set: Element, earlier: Counter[str], matters: Callable[[Change], bool]
) -> list[TreePath]:
    kind = _kind(branch_set)
    if kind == "sourceModel":
        raise ContentError("sourceModel is not supported after the first set. Use extendModel.")
    if "Geometry" in kind:  # it might move a source into range from anywhere
        raise ContentError(
            f"the uncertaintyType '{kind}' is not supported. Give each geometry a sourceModel branch. {OTHER_WAY}"
        )
    through = set(branch_set.get("applyToBranches", "").split())
    unknown = sorted(through - earlier.keys())
    if unknown:
        raise ContentError(f"applyToBranches: no earlier branch is '{unknown[0][:60]}'. Give an earlier branchID.")
    shared = sorted(name for name in through if earlier[name] > 1)
    if shared:
        raise ContentError(f"applyToBranches: '{shared[0][:60]}' is in several earlier sets. Give each its own ID.")
    branches, splits = _branches(branch_set), [_passes(path, through) for path in paths]
    changes = [] if kind == "extendModel" else [_change(branch_set, model) for _, _, model in branches]
    if changes and not any(map(matters, changes)):
        names = frozenset(name for name, _, _ in branches)
        return [replace(p, merged=(*p.merged, names)) if split else p for p, split in zip(paths, splits, strict=True)]
    count = len(paths) + sum(splits) * (len(branches) - 1)
    if count > MOST_PATHS:
        raise _TooManyPathsError(
            f"it brings the tree to {count:,} paths, and the limit is {MOST_PATHS:,}. Keep fewer sets. {OTHER_WAY}"
        )
    longer = []
    for path, split in zip(paths, splits, strict=True):
        if not split:
            longer.append(path)
        elif not changes:
            only_attributes(branch_set, [*_SET[:2], "applyToBranches"])
            longer += [_extended(path, *branch) for branch in branches]
        else:
            longer += [
                replace(
                    path, branches=(*path.branches, name), weight=path.weight * weight, changes=(*path.changes, change)
                )
                for (name, weight, _), change in zip(branches, changes, strict=True)
            ]
    return longer


def _passes(path: TreePath, through: set[str]) -> bool:
    """Whether a branch set that applies to the branches `through` applies to a path."""
    if not through or not through.isdisjoint(path.branches) or any(names <= through for names in path.merged):
        return True
    if any(names & through for names in path.merged):
        raise _TooManyPathsError(
            f"the tree has over {MOST_PATHS:,} paths, and its sets depend on one another. {OTHER_WAY}"
        )
    return False


def _kind(branch_set: Element) -> str:
    return branch_set.get("uncertaintyType", "").strip()[:60]


def _branches(branch_set: Element) -> list[tuple[str, float, Element]]:
    """The ID, the weight and the <uncertaintyModel> of each."""
    names, weights, models = [], [], []
    for branch in repeated(branch_set, "logicTreeBranch", most=MOST_PATHS):
        only_attributes(branch, ["branchID"])
        parts = children(branch, "uncertaintyModel", "uncertaintyWeight")
        name = " ".join(branch.get("branchID", "").split())[:100]
        if not name or name in names:
            raise ContentError(f"the branchID '{name}' is empty or taken. Give each branch one of its own.")
        names.append(name)
        weights.append(number(parts["uncertaintyWeight"], 0, 1))
        models.append(parts["uncertaintyModel"])
    return list(zip(names, shares(weights, "its weights"), models, strict=True))


def _change(branch_set: Element, model: Element) -> Change:
    kind, values, problem = _kind(branch_set), [], None
    try:
        if kind not in CHANGES:
            raise ContentError(f"the uncertaintyType '{kind}' is not supported.")
        only_attributes(branch_set, _SET)
    except ContentError as error:
        problem = f"in the logic tree's branch set '{branch_set.get('branchSetID', '')[:60]}', {error}"
    else:
        values = numbers(text_of(model), "<uncertaintyModel>", -30, 30).tolist()
        if len(values) != CHANGES[kind]:
            raise ContentError(f"an <uncertaintyModel> has {len(values)} numbers. Give {CHANGES[kind]} for {kind}.")
    sources = frozenset(branch_set.get("applyToSources", "").split()) or None
    region = " ".join(branch_set.get("applyToTectonicRegionType", "").split())[:200] or None
    return Change(kind, tuple(values), sources, region, problem)
