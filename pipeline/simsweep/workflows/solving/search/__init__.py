"""Find where a noisy measure crosses a target. Nothing here knows of studies or stores."""
