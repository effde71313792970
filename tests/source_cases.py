"""Source models for tests: the reference cases, and small NRML files made to order."""

from functools import cache
from pathlib import Path

import pandas as pd

from gmgm.sources import Site, Source, SourceFile, SourceModel
from gmgm.sources.nrml.tree import read_tree

CASES = Path(__file__).parent / "reference" / "nrml"
INVENTED = sorted(folder.name for folder in CASES.glob("[01]*"))
HERE = Site(lon=10.1, lat=45.05, vs30=400)
GR = '<truncGutenbergRichterMFD aValue="3.0" bValue="1.0" minMag="5.0" maxMag="7.0"/>'
SIZE = "<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>"
LAYER = "<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>15</lowerSeismoDepth>"
STYLE = (
    '<nodalPlaneDist><nodalPlane probability="1" strike="30" dip="50" rake="90"/></nodalPlaneDist>'
    '<hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist>'
)


def entry_of(case):
    tree = CASES / case / "logic_tree.xml"
    return tree if tree.exists() else CASES / case / "source_model.xml"


@cache
def sites_of(case):
    rows = pd.read_csv(CASES / case / "sites.csv").itertuples()
    return [Site(name=row.site, lon=row.lon, lat=row.lat, vs30=row.vs30) for row in rows]


def load(file, regions=None, years=50, typed=(), mw_step=0.05, **limits):
    """With all its regions, unless some are named."""
    settings = SourceFile(file=file.name, regions=regions or read_tree(file).regions, mw_step=mw_step)
    return SourceModel.load(typed, settings, file.parent, years, **limits)


def typed_at(site, *sources, years=50, **limits):
    return SourceModel.load([("", 1.0, [Source(**s) for s in sources])], None, Path(), years, **limits).at(site)


def nrml(content):
    spaces = 'xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml"'
    return f"<nrml {spaces}>{content}</nrml>"


def write(path, *sources, group='tectonicRegion="Crust"', model=""):
    path.write_text(nrml(f"<sourceModel {model}><sourceGroup {group}>{''.join(sources)}</sourceGroup></sourceModel>"))
    return path


def line(points):
    return f"<gml:posList>{' '.join(str(x) for point in points for x in point)}</gml:posList>"


def point(name="P", lon=10, lat=45, mfd=GR, more=""):
    geometry = f"<pointGeometry><gml:Point><gml:pos>{lon} {lat}</gml:pos></gml:Point>{LAYER}</pointGeometry>"
    return f'<pointSource id="{name}" {more}>{geometry}{SIZE}{mfd}{STYLE}</pointSource>'


def area(corners, name="A", mfd=GR):
    ring = f"<gml:Polygon><gml:exterior><gml:LinearRing>{line(corners)}</gml:LinearRing></gml:exterior></gml:Polygon>"
    return f'<areaSource id="{name}"><areaGeometry>{ring}{LAYER}</areaGeometry>{SIZE}{mfd}{STYLE}</areaSource>'


def fault(trace, name="F", dip=45, mfd=GR):
    geometry = f"<gml:LineString>{line(trace)}</gml:LineString><dip>{dip}</dip>{LAYER}"
    rest = f"{SIZE}{mfd}<rake>90</rake>"
    geometry = f"<simpleFaultGeometry>{geometry}</simpleFaultGeometry>"
    return f'<simpleFaultSource id="{name}">{geometry}{rest}</simpleFaultSource>'


def branch_set(kind, *branches, more=""):
    """Each branch is (ID, model, weight)."""
    inner = "".join(
        f'<logicTreeBranch branchID="{name}"><uncertaintyModel>{model}</uncertaintyModel>'
        f"<uncertaintyWeight>{weight}</uncertaintyWeight></logicTreeBranch>"
        for name, model, weight in branches
    )
    return f'<logicTreeBranchSet branchSetID="set" uncertaintyType="{kind}" {more}>{inner}</logicTreeBranchSet>'


def write_tree(path, *sets):
    path.write_text(nrml(f"<logicTree>{''.join(sets)}</logicTree>"))
    return path
