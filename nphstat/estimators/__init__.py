"""The scikit-learn estimators: tests, sequential plans, the monitor and the transformers."""
