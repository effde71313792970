"""What import-linter's layers cannot say."""

import graphlib

import grimp


def test_no_modules_of_the_chain_import_one_another_in_a_circle():
    graph = grimp.build_graph("gmgm", cache_dir=None)
    inside = {name for name in graph.modules if name.startswith(("gmgm.models.", "gmgm.amplitudes.", "gmgm.stages."))}
    imports = {name: graph.find_modules_directly_imported_by(name) & inside for name in inside}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(inside) > 50
