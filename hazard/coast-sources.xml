<?xml version="1.0" encoding="UTF-8"?>
<!-- An invented coast that runs north to south above a subduction zone. Nothing here describes a real place.
     The trench is at 150.0 W, and the plate dips east. The example site is at 148.4 W, 40.0 S. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <sourceModel name="An invented coast">

    <sourceGroup tectonicRegion="Active Shallow Crust">
      <areaSource id="crust" name="Coastal crust">
        <areaGeometry>
          <gml:Polygon><gml:exterior><gml:LinearRing>
            <gml:posList>-149.0 -41.1  -147.3 -41.2  -147.1 -38.9  -148.9 -38.8</gml:posList>
          </gml:LinearRing></gml:exterior></gml:Polygon>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>20</lowerSeismoDepth>
        </areaGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.5" bValue="0.9" minMag="5.0" maxMag="7.2"/>
        <nodalPlaneDist><nodalPlane probability="1" strike="160" dip="90" rake="180"/></nodalPlaneDist>
        <hypoDepthDist><hypoDepth probability="1" depth="10"/></hypoDepthDist>
      </areaSource>
    </sourceGroup>

    <sourceGroup tectonicRegion="Subduction Interface">
      <!-- Mw 8.0 to 9.0, once in 360 years in all -->
      <simpleFaultSource id="interface" name="Megathrust">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>-150.0 -44.0  -150.0 -36.0</gml:posList></gml:LineString>
          <dip>18</dip>
          <upperSeismoDepth>5</upperSeismoDepth>
          <lowerSeismoDepth>35</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>StrasserInterface</magScaleRel>
        <ruptAspectRatio>3</ruptAspectRatio>
        <incrementalMFD minMag="8.0" binWidth="0.2">
          <occurRates>0.0007 0.0005 0.0004 0.0004 0.0004 0.0004</occurRates>
        </incrementalMFD>
        <rake>90</rake>
      </simpleFaultSource>
    </sourceGroup>

    <sourceGroup tectonicRegion="Subduction IntraSlab">
      <areaSource id="slab" name="Slab">
        <areaGeometry>
          <gml:Polygon><gml:exterior><gml:LinearRing>
            <gml:posList>-148.5 -41.2  -147.5 -41.2  -147.5 -38.8  -148.5 -38.8</gml:posList>
          </gml:LinearRing></gml:exterior></gml:Polygon>
          <upperSeismoDepth>50</upperSeismoDepth>
          <lowerSeismoDepth>80</lowerSeismoDepth>
        </areaGeometry>
        <magScaleRel>StrasserIntraslab</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.2" bValue="0.8" minMag="5.5" maxMag="7.6"/>
        <nodalPlaneDist><nodalPlane probability="1" strike="0" dip="60" rake="-90"/></nodalPlaneDist>
        <hypoDepthDist><hypoDepth probability="1" depth="65"/></hypoDepthDist>
      </areaSource>
    </sourceGroup>

  </sourceModel>
</nrml>
