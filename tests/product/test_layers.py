"""Rules of the code that the linters cannot check."""

import graphlib
import re
from pathlib import Path

import grimp

import gmgm
from gmgm.warnings import CODES


def test_no_modules_of_the_chain_import_one_another_in_a_circle():
    graph = grimp.build_graph("gmgm", cache_dir=None)
    inside = {name for name in graph.modules if name.startswith(("gmgm.models.", "gmgm.amplitudes.", "gmgm.stages."))}
    imports = {name: graph.find_modules_directly_imported_by(name) & inside for name in inside}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(inside) > 50


def test_every_warning_code_is_in_the_table_of_codes():
    sources = [file.read_text() for file in Path(gmgm.__file__).parent.rglob("*.py")]
    used = {code for source in sources for code in re.findall(r'CodedWarning\(\s*"([\w-]+)"', source)}
    assert len(used) > 40
    assert used <= set(CODES)
