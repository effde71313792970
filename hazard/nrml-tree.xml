<?xml version="1.0" encoding="utf-8"?>
<!-- Four paths: two b-values for the zone, and two largest magnitudes for the thrust. The numbers are invented. -->
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <logicTree logicTreeID="tree">
    <logicTreeBranchSet branchSetID="models" uncertaintyType="sourceModel">
      <logicTreeBranch branchID="base">
        <uncertaintyModel>nrml-sources.xml</uncertaintyModel>
        <uncertaintyWeight>1.0</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
    <logicTreeBranchSet branchSetID="b" uncertaintyType="bGRRelative" applyToSources="zone">
      <logicTreeBranch branchID="low-b">
        <uncertaintyModel>-0.1</uncertaintyModel>
        <uncertaintyWeight>0.5</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="high-b">
        <uncertaintyModel>+0.1</uncertaintyModel>
        <uncertaintyWeight>0.5</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
    <logicTreeBranchSet branchSetID="largest" uncertaintyType="maxMagGRAbsolute" applyToSources="thrust">
      <logicTreeBranch branchID="Mw6.9">
        <uncertaintyModel>6.9</uncertaintyModel>
        <uncertaintyWeight>0.6</uncertaintyWeight>
      </logicTreeBranch>
      <logicTreeBranch branchID="Mw7.2">
        <uncertaintyModel>7.2</uncertaintyModel>
        <uncertaintyWeight>0.4</uncertaintyWeight>
      </logicTreeBranch>
    </logicTreeBranchSet>
  </logicTree>
</nrml>
