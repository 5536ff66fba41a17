import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from beamsel import InputError
from beamsel.channels.sources.settings import ChannelFile
from beamsel.cli.parsing import flag, parse
from beamsel.estimation.settings import CSI
from beamsel.runs.config import resolved_config, save_config
from beamsel.study.generating import Generation
from beamsel.study.settings import Evaluation
from beamsel.system import System

GROUPS = [Evaluation, CSI, System, ChannelFile]
CONFIG = "# µ-wave\nsnr-db: -10, 0\nmethods: [greedy, mm]\ntolerance: 1e-3\nsamples: 1e3\n"
CONFIG += "variable: no\nseed: 010\n"
MEANING = {
    "snr_db": (-10, 0),
    "methods": ("greedy", "mm"),
    "tolerance": 0.001,
    "samples": 1000,
    "variable": "no",
    "seed": 10,
}


def values(*argv):
    return parse("evaluate", "", GROUPS, list(map(str, argv))).values


@pytest.fixture
def config(tmp_path):
    return tmp_path / "config.yaml"


def test_only_what_was_typed_counts_as_given():
    arguments = parse(
        "evaluate", "", GROUPS, ["--users", "8", "--snr-db", "-10,0,.5", "--csi-snr-db", "-1e1", "--resume"]
    )
    assert arguments.given(System) == {"users": 8}
    assert arguments.build(Evaluation) == Evaluation(snr_db=(-10, 0, 0.5), resume=True)
    assert arguments.build(CSI) == CSI(csi_snr_db=-10)


def test_named_choices_in_any_case_and_numbers_with_leading_zeros():
    arguments = parse(
        "evaluate",
        "",
        GROUPS,
        ["--precoder", "ZF", "--domain", "Beam", "--antennas", "064", "--methods", "MM"],
    )
    settings = arguments.build(Evaluation)
    assert (settings.precoder, settings.selectors) == ("zf", [("mm", "mm")])
    assert arguments.given(ChannelFile) | arguments.given(System) == {"domain": "beam", "antennas": 64}


def test_a_repeated_list_flag_adds_to_the_list():
    assert values("--selections", "a=x", "--selections", "b=y") == {"selections": ("a=x", "b=y")}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_config_as_people_save_it(config, encoding, newline):
    config.write_bytes(CONFIG.replace("\n", newline).replace(": 1e3", ":\t1e3").encode(encoding))
    assert values("--config", config) == MEANING


def test_flags_override_the_config_wherever_they_stand(config):
    config.write_text("users: 4\ncsi_snr_db: 0\nmethods: [mm]\nseed: 1\n")
    given = values("--users", 2, "--config", config, "--csi-snr-db", "null", "--methods", "iabs")
    assert given == {"users": 2, "csi_snr_db": None, "methods": ("iabs",), "seed": 1}


def test_a_later_config_overrides_an_earlier_one(config):
    later = config.with_name("later.yaml")
    config.write_text("users: 4\nseed: 1")
    later.write_text("users: 2")
    assert values("--config", config, "--config", later) == {"users": 2, "seed": 1}


def test_saved_config_reads_back_equal(config):
    settings = [
        Evaluation(("mm", "é=a,b.py:f"), tolerance=1e-7, checkpoint=Path("w.pt").absolute(), index_base=0),
        CSI(csi_snr_db=-3),
        System(carrier_ghz=3.5, bandwidth_ghz=0.1),
        ChannelFile("007", axes="N,U", normalize="none"),
    ]
    save_config(config, resolved_config(settings, {"sha256": {"weights": "00"}}))
    arguments = parse("evaluate", "", GROUPS, ["--config", str(config)])
    assert [arguments.build(group) for group in GROUPS] == settings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"rf_chain: 4", "unknown key 'rf_chain'; did you mean rf_chains"),
        (b"colour: red", "the keys are methods, "),
        (b"users: 4\nusers: 8", "line 2: users is set twice"),
        (b"system:\n  users: 4", "system holds nested settings"),
        (b"users = 4", "one `name: value` a line"),
        (b"users: 4\nmethods: [mm", "line 2 is not valid YAML"),
        (b"users:", "users in .* is ''"),
        (b"users: true", "give a whole number"),
        (b"bandwidth_ghz: 1,4", "a point for decimals"),
        (b"snr_db: 1:30", "separated by commas"),
        (b"format_version: 99\nnew_key: 1", "upgrade beamsel"),
        (b"# \xb5 is harmless here\nout: r\xe9sultats", "line 2 is not UTF-8"),
        (b"\r\n", "is empty"),
        (b"users: !!python/object/apply:os.getpid []", "users in"),
        (b"- " * 2000, "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_config_is_refused(config, content, words):
    config.write_bytes(content)
    with pytest.raises(InputError, match=words):
        values("--config", config)


@pytest.mark.parametrize(("command", "groups"), [("evaluate", GROUPS), ("generate", [Generation])])
def test_every_flag_is_in_the_help(cli, command, groups):
    printed = cli.run(f"{command} --help").out
    for group in groups:
        for field in fields(group):
            assert flag(field.name) in printed and f"{field.name}: " in group.__doc__


def test_help_and_flag_errors_load_nothing_heavy(root):
    script = """
import contextlib, sys
from beamsel.cli.main import main
helps = ["-h", "train -h", "evaluate -h", "generate -h", "report -h"]
for line in (*helps, "evaluate --methods x", "evaluate --users 0"):
    with contextlib.suppress(SystemExit):
        main(line.split())
assert not {"torch", "numpy", "matplotlib", "lightning"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True).returncode == 0
