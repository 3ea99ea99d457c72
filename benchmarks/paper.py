"""The paper's four studies as `make paper` runs them, on one worker and on two."""

from benchmarks.measuring import STUDIES, command, show


def main() -> None:
    command("run", STUDIES / "poisson_ar.yaml", "--replications", 1)  # compiles the kernels, if nothing has
    totals = [0.0, 0.0]
    for name in ("arfima_gaussian", "arfima_laplace", "arfima_student_t", "poisson_ar"):
        one, two = (
            command("run", STUDIES / f"{name}.yaml", "--workers", k, "--out", f"{name}-{k}")[0]
            for k in (1, 2)
        )
        show(name, f"{one:5.1f} s / {two:5.1f} s = {one / two:.2f}")
        totals = [totals[0] + one, totals[1] + two]
    one, two = totals
    show("all four", f"{one:5.1f} s / {two:5.1f} s = {one / two:.2f}", "1.8", one / two >= 1.8)
