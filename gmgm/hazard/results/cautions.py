from gmgm.hazard.results.components import component_name, stated_component  # noqa: F401
