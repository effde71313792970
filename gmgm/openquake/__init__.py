"""From an OpenQuake model to a rupture table and a job. OpenQuake runs in its own process, and is never imported."""
