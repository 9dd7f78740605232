import pytest

from tests.decks.samples import deck, problems, twin, underlined


@pytest.mark.parametrize(
    ("command", "step"),
    [
        ("mute -tm50 -vm 3200 -A", "mute: {time_ms: 50, velocity: 3200, absolute: true}"),
        ("mute -tm-20", "mute: {time_ms: -20}"),
        ("mute -tm -20", "mute: {time_ms: -20}"),
        ("mute -tm -.5", "mute: {time_ms: -0.5}"),
        ("mute -tmul2 -tm3", "mute: {time_multiplier: 2, time_ms: 3}"),
        ("mute -hwsToStAp -hw1 muts -H -off", "mute: {hws: ToStAp, hw1: muts, H: true, off: true}"),
        ("mute -ns2 -ne3 -nramp0", "mute: {first_trace: 2, last_trace: 3, ramp_ms: 0}"),
        ("mute --velocity=1e3 --ramp-ms 4 --absolute", "mute: {vm: 1000, nramp: 4, A: true}"),
        ("mute --absolute=false --last_record=null", "mute: {}"),
        ("mute -L -V", "mute: {listing: '', verbose: true}"),
        ("mute -L my.list", "mute: {listing: my.list}"),
        ("MUTE", "mute: {}"),
        ("hthresh -hwHorz05 -min-5 -max 5 -s0 -e100", "hthresh: {min: -5, max: 5, s: 0, e: 100}"),
        ("asig envelope", "asig: envelope"),
        ("filter --corners_hz='[5, 10, 40, 50]'", "filter: {corners_hz: [5, 10, 40, 50]}"),
        ("filter --corners_hz=5,10,40,50", "filter: {corners_hz: [5, 10, 40, 50]}"),
        (
            "mute '--functions=[{offsets: [0, 9], times_ms: [1, 2]}]'",
            "mute: {functions: [{offsets: [0, 9], times_ms: [1, 2]}]}",
        ),
    ],
)
def test_flags_mean_what_yaml_does(command, step):
    assert deck(f"{command} -Na -O b").meaning() == twin("read: a", step, "write: b")


def test_stat3d_has_two_names_for_its_output():
    expected = twin("read: a", "stat3d: {fdead: true}", "write: b")
    assert deck("stat3d -Na -AMEANb -fdead").meaning() == expected
    assert deck("stat3d -Na -Ob -fdead").meaning() == expected


@pytest.mark.parametrize(
    ("flags", "says", "under"),
    [
        ("-nrmp 10", 'did you mean "-nramp"', "-nrmp"),
        ("-TM50", 'did you mean "-tm"', "-TM50"),
        ("-velocity 3200", 'did you mean "--velocity"', "-velocity"),
        ("--velocty=3200", 'did you mean "--velocity"', "--velocty=3200"),
        ("--salvag", 'did you mean "--salvage"', "--salvag"),
        ("-A1", "takes no value", "-A1"),
        ("-tm -A", "-tm needs a value", "-tm"),
        ("-vm32OO", "must be a number", "32OO"),
        ("-tm 1,5", "decimal point", "1,5"),
        ("--ramp_ms=-1", "ramp_ms", "-1"),
        ("-tm5 --time_ms=6", "given twice", "--time_ms=6"),
        ("-Nc", "given twice", "-Nc"),
        ("c.sgy", "follows no flag", "c.sgy"),
        ("--functions=[1", "needs quotes", "[1"),
        ("--map Horz01", "Horz01=225", "Horz01"),
        ("-eign.crd", "a line of its own", "-eign.crd"),
    ],
)
def test_one_mistake_gives_one_located_error(flags, says, under):
    (problem,) = problems(f"mute -Na -Ob {flags}")
    assert says in problem.message
    assert underlined(problem) == under


@pytest.mark.parametrize(
    ("command", "step"),
    [
        ("mute -ns0 -ne 0 -rs00 -re0", "mute"),
        ("hthresh -e0 -rs0", "hthresh"),
        ("hthresh -e 0.0", "hthresh"),
        ("hthresh --end_ms=0", "hthresh: {end_ms: 0}"),
        ("stat3d -ildm0 -cldm 0.", "stat3d"),
        ("mute -q --quiet", "mute"),
        ("mute -R -F -Mgone.mute", "mute: {R: true}"),
        ("mute -R -M", "mute: {R: true}"),
        ("filter 5 10 40 50", "filter: [5, 10, 40, 50]"),
    ],
)
def test_flags_as_old_scripts_mean_them(command, step):
    assert deck(f"{command} -Na -Ob").meaning() == twin("read: a", step, "write: b")


@pytest.mark.parametrize(
    "command",
    ["mute -N -O", "mute -N$e -O$e -tm0", "mute -N '' -O \"$e\"", "stat3d -AMEAN -N", "mute -O -N"],
)
def test_a_file_flag_with_nothing_after_it_means_the_pipe(command):
    job = deck(f"e=\n{command} < a > b")
    assert job.meaning() == twin("read: a", command.split()[0], "write: b")


def test_q_makes_a_single_program_quiet(cli):
    cli("synth", "--records=1", "-Oa.su")
    assert "warning" in cli("mute", "-Na.su", "-vm2000", "-Ob.su").stderr
    done = cli("mute", "-Na.su", "-vm2000", "-q", "-Ob.su")
    assert (done.returncode, done.stderr) == (0, "")
