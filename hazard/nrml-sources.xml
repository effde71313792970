<?xml version="1.0" encoding="utf-8"?>
<!-- A zone, two faults and a slab. The numbers are invented, and describe no real place. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <sourceModel name="An invented region">
    <sourceGroup tectonicRegion="Active Shallow Crust">
      <areaSource id="zone" name="Background">
        <areaGeometry>
          <gml:Polygon><gml:exterior><gml:LinearRing>
            <gml:posList>21.0 39.3 22.6 39.1 23.2 40.1 22.4 40.9 21.2 40.6</gml:posList>
          </gml:LinearRing></gml:exterior></gml:Polygon>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>18</lowerSeismoDepth>
        </areaGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.5</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="4.0" bValue="1.0" minMag="5.0" maxMag="6.7"/>
        <nodalPlaneDist>
          <nodalPlane probability="0.6" strike="20" dip="45" rake="90"/>
          <nodalPlane probability="0.4" strike="70" dip="90" rake="0"/>
        </nodalPlaneDist>
        <hypoDepthDist>
          <hypoDepth probability="1.0" depth="10"/>
        </hypoDepthDist>
      </areaSource>
      <simpleFaultSource id="thrust" name="Western thrust">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>21.82 39.75 21.90 40.00 22.02 40.24</gml:posList></gml:LineString>
          <dip>45</dip>
          <upperSeismoDepth>1</upperSeismoDepth>
          <lowerSeismoDepth>16</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>2.0</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="2.2" bValue="0.8" minMag="6.0" maxMag="7.0"/>
        <rake>90</rake>
      </simpleFaultSource>
      <characteristicFaultSource id="strike-slip" name="Southern strike-slip fault">
        <arbitraryMFD>
          <occurRates>0.0012 0.0006</occurRates>
          <magnitudes>7.0 7.2</magnitudes>
        </arbitraryMFD>
        <rake>180</rake>
        <surface>
          <simpleFaultGeometry>
            <gml:LineString><gml:posList>22.0 39.55 22.45 39.70 22.85 39.90</gml:posList></gml:LineString>
            <dip>90</dip>
            <upperSeismoDepth>0</upperSeismoDepth>
            <lowerSeismoDepth>15</lowerSeismoDepth>
          </simpleFaultGeometry>
        </surface>
      </characteristicFaultSource>
    </sourceGroup>
    <sourceGroup tectonicRegion="Subduction IntraSlab">
      <pointSource id="slab" name="Slab">
        <pointGeometry>
          <gml:Point><gml:pos>22.3 38.9</gml:pos></gml:Point>
          <upperSeismoDepth>60</upperSeismoDepth>
          <lowerSeismoDepth>120</lowerSeismoDepth>
        </pointGeometry>
        <magScaleRel>StrasserIntraslab</magScaleRel>
        <ruptAspectRatio>1.0</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.2" bValue="1.0" minMag="5.0" maxMag="7.3"/>
        <nodalPlaneDist>
          <nodalPlane probability="1.0" strike="300" dip="60" rake="-90"/>
        </nodalPlaneDist>
        <hypoDepthDist>
          <hypoDepth probability="1.0" depth="90"/>
        </hypoDepthDist>
      </pointSource>
    </sourceGroup>
  </sourceModel>
</nrml>
