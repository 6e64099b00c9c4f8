"""The paper's fitter. Only `environment`, `training` and `warm_start` need torch."""
