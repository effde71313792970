"""What a rupture table cannot hold."""

from typing import Any


class RefusalError(Exception):
    """Something that the user must change, in a sentence."""


def refuse_features(inputs: dict[str, Any], site_labels: object) -> None:
    if "amplification" in inputs:
        raise RefusalError(
            "It has a site amplification (amplification_csv), which a rupture table cannot hold. Remove it."
        )
    if site_labels:
        raise RefusalError("It has site_labels, which give sites their own GMM trees. Keep the one tree of your site.")


def refuse_dependence(store: Any) -> None:
    """A table's ruptures occur independently."""
    from openquake.hazardlib.source_group import read_src_group

    for key in store["_csm"]:
        if "-" in key:  # a group that was split into blocks is one of independent sources
            continue
        group = read_src_group(store, key)
        kinds = {
            'mutually exclusive sources (src_interdep="mutex")': group.src_interdep == "mutex",
            'mutually exclusive ruptures (rup_interdep="mutex")': group.rup_interdep == "mutex",
            "a cluster of sources": group.cluster,
        }
        for kind, present in kinds.items():
            if present:
                raise RefusalError(
                    f"Its region '{group.trt}' has {kind}, which a rupture table cannot hold. gmgm's own "
                    "[source_model] reads mutually exclusive sources."
                )
