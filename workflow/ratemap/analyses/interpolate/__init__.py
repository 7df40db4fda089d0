"""Moving counts from the study's areas to other zones (Hallisey et al. 2017)."""
