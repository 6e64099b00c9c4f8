"""T-wave alternans, by the modified moving average and by the spectral method."""
