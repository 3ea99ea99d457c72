"""How many examples hypothesis tries. `SIMSWEEP_EXAMPLES=N` asks for N new ones in each slow test."""

import os

from hypothesis import HealthCheck, Phase, settings


def examples(count, slow=False, **options):
    asked = int(os.environ.get("SIMSWEEP_EXAMPLES", 0)) if slow else 0
    # Each example is a real run, so only a search that was asked for takes the time to shrink a failure.
    phases = [Phase.explicit, Phase.generate, *([Phase.shrink] if asked else [])]
    return settings(
        max_examples=asked or count,
        derandomize=not asked,
        phases=phases,
        print_blob=True,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        **options,
    )
