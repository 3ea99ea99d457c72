"""From a spec to a checked study: scenarios, estimators, random streams and the user's code."""
