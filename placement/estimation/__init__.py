"""DistFlow, the measurement model and the WLS estimator."""
