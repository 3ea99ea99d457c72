from simsweep.core import limits
from support import ROOT


def test_the_manual_gives_every_limit():
    section = (ROOT / "docs/spec.md").read_text(encoding="utf-8").partition("## Limits")[2]
    words = {word.rstrip(",") for word in section.split()}
    sizes = {name: size for name, size in vars(limits).items() if name.isupper()}
    assert f"{sizes.pop('SPEC_BYTES') // 10**6} MB" in section
    assert not {name for name, size in sizes.items() if f"{size:,}" not in words}
