"""What is asked: the settings of a job, what it measures, and its logic tree."""
