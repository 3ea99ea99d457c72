"""From a spec to a checked study: its scenarios, models, truths, estimators and scores."""
