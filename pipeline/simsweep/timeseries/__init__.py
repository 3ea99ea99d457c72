"""Time series models and their estimators. This package uses the engine, which knows only its name."""
