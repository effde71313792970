import numpy as np
import pytest

from gmgm.sources.shapes.scaling import RELATIONS, Scaling, relation_named


def test_every_relation_gives_openquakes_area(reference):
    table = reference("scaling_relations")
    assert set(RELATIONS) < set(table.relation)
    for row in table.itertuples():
        area = Scaling(relation_named(row.relation), 1.0).area(np.array(row.mw), row.rake)
        assert area == pytest.approx(row.area_km2, rel=1e-3), row
