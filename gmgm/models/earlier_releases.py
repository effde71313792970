"""What is now known of the models that releases 1 and 2 shipped.

Their cards live on in users' registries and exported folders, under any name, so they are known by their checksums.
"""

from typing import Any

from gmgm.motions.tectonics import CRUSTAL

# The first 16 digits of the SHA-256 of the weights of s-gmgm, cs-gmgm and cw-gmgm, and of their `-3c` namesakes.
_ONE_COMPONENT = ("b710425b9f6806be", "ac8be084f9a4681f", "7fa12dd8b69647bf")
_THREE_COMPONENTS = ("8654e569b88c54c1", "e1f9ba929e28c0a8", "e7d025905ddd1755")

THREE_COMPONENT_WEAKNESSES = (
    "Its strong tail is too heavy. Over its flatfile it expects 57 records above a PGA of 0.75 g where there are 41, "
    "and 56 above an SA(1.0) of 1 g where there are 32.",
    "Its `members` count the differences between regions twice, which raises their mean hazard.",
    "It ends at Mw 7.9 and 82 s. Great interface earthquakes have a median D5-95 of about 60 s, where it gives 39 s.",
    "A classifier that sees the course in time, band by band, tells its motions from records with an AUC of about "
    "0.8. Beyond 20 km, 8% of its motions have a lone peak 1.7 times any other, against 5% of records.",
)


def additions(weights_sha256: str, weaknesses: tuple[str, ...]) -> dict[str, Any]:
    """The fields in which the card of such a model differs from what its file says; none for any other model."""
    if weights_sha256.startswith(_ONE_COMPONENT):
        return {"tectonics": CRUSTAL}
    if weights_sha256.startswith(_THREE_COMPONENTS):
        weaknesses = tuple(dict.fromkeys([*weaknesses, *THREE_COMPONENT_WEAKNESSES]))
        return {"tectonics": CRUSTAL, "weaknesses": weaknesses}
    return {}
