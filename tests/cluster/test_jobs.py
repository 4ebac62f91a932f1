"""Keeping jobs in a queue, with stand-ins for its commands and a clock that the tests move.

The answers of Slurm and Grid Engine are copied from Debian's. Those of PBS follow OpenPBS's qstat.c and reports from
PBS Pro and Torque sites; those of LSF follow bjobs.c and lsb.err.c of Volclava, which descends from it.
"""

import os
import re
import shlex
import time

import pytest

from sensi import StudyError
from sensi.cluster import jobqueue, queues
from sensi.cluster.files import JobQueue
from sensi.cluster.jobqueue import Jobs, QueueWorkers
from tests.study.launching import wait_until

PROGRAMS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
    "sge": ("qsub", "qstat", "qdel"),
}
RECEIPTS = {
    "slurm": "Submitted batch job $n",
    "pbs": "$n.pbs01",
    "lsf": "Project 2024 has 17 hours left\nJob <$n> is submitted to default queue <normal>.",
    "sge": 'Your job $n (\\"sensi\\") has been submitted',
}
DOWN = {
    "slurm": "slurm_load_jobs error: Unable to contact slurm controller (connect failure)",
    "pbs": "Connection refused\nqstat: cannot connect to server pbs01 (errno=111)",
    "lsf": "LSF is down. Please wait ...",
    "sge": "error: commlib error: got select error (Connection refused)",
}
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
AT_LIMIT = (
    "sbatch: error: QOSMaxSubmitJobPerUserLimit\nsbatch: error: Batch job submission failed: "
    "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
)
every_queue = pytest.mark.parametrize("kind", PROGRAMS)


def prints(text):
    return f"printf '%s\\n' {shlex.quote(text)}"


def fails(text, status=1):
    return f"{prints(text)} >&2; exit {status}"


def listing(kind, state, job=1):
    """A command that gives the state of one job."""
    if kind == "sge":
        row = f"<job_list><JB_job_number>{job}</JB_job_number><state>{state}</state></job_list>" if state else ""
        table = prints(f"<?xml version='1.0'?>\n<job_info><queue_info>{row}</queue_info></job_info>")
        record = f"{'=' * 62}\njob_number:                 {job}\nerror reason          1:      can't chdir to /x"
        details = prints(record) if state else fails(f"Following jobs do not exist: \n{job}")
        return f'if [ "$1" = -xml ]; then {table}; else {details}; fi'
    texts = {
        "slurm": f"{job} {state} None",
        "pbs": f"Job Id: {job}.pbs01.example\n    Job_Name = sensi\n    job_state = {state}\n    queue = workq\n",
        "lsf": f"JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME\n"
        f"{job}       ann     {state}  normal     login1         -        sensi      Dec 20 09:35",
    }
    return prints(texts[kind])


class Site:
    def __init__(self, folder, kind, **keys):
        self.folder, self.now, self.news = folder, 1000.0, []
        self.submit, self.status, self.cancel = PROGRAMS[kind]
        self.accepts = f'cat "${{1:--}}" >>scripts; echo >>ids; n=$(wc -l <ids); echo "{RECEIPTS[kind]}"'
        for name in ("calls", "scripts"):
            (folder / name).touch()
        self.set(self.submit, self.accepts)
        self.set(self.status, fails(DOWN[kind]))
        self.set(self.cancel, "")
        self.spec = JobQueue(type=kind, folder=str(folder), **keys)
        self.jobs = Jobs(self.spec, "tcp://127.0.0.1:1", None, lambda: self.now)

    def set(self, program, commands):
        draft = self.folder / "draft"
        draft.write_text(f'#!/bin/sh\ncd {self.folder}\necho {program} "$@" >>calls\n{commands}\n')
        draft.chmod(0o755)
        draft.replace(self.folder / program)

    def calls(self, program):
        lines = [line.split() for line in (self.folder / "calls").read_text().splitlines()]
        return [words[1:] for words in lines if words[0] == program]

    def names(self):
        """Of the jobs that the queue has taken."""
        return re.findall(r"--name (\S+)", (self.folder / "scripts").read_text())

    def run(self, seconds, present=()):
        for _ in range(seconds):
            self.now += 1
            self.jobs.see(present)
            self.jobs.tend()
            self.news += self.jobs.news()


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return lambda kind="slurm", **keys: Site(tmp_path, kind, **keys)


@every_queue
@pytest.mark.parametrize("fault", ["down", "silent", "garbled", "hanging", "killed"])
def test_a_job_is_kept_while_the_queue_does_not_say_how_it_is(site, kind, fault, monkeypatch):
    site = site(kind)
    site.run(1)
    commands = {"down": fails(DOWN[kind]), "silent": "", "garbled": r"printf '\377<job_info 1'", "killed": "kill $$"}
    site.set(site.status, commands.get(fault, "sleep 600"))
    if fault == "hanging":
        monkeypatch.setattr(queues, "COMMAND_SECONDS", 0.05)
    site.run(10)
    assert (len(site.names()), site.calls(site.cancel)) == (1, [])
    assert ["kept" in sentence for sentence in site.news] == [True]
    assert "unknown state" in site.jobs.why_absent()
    assert fault != "down" or DOWN[kind].splitlines()[-1].rstrip(".") in site.jobs.why_absent()


@pytest.mark.parametrize(
    ("kind", "living", "ended"),
    [
        (
            "slurm",
            "PENDING CONFIGURING RUNNING SUSPENDED REQUEUED",
            "BOOT_FAIL CANCELLED COMPLETED COMPLETING DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
        ),
        ("pbs", "Q H W T R S M", "C E F"),
        ("lsf", "PEND PSUSP RUN SSUSP UNKWN", "DONE EXIT ZOMBI"),
        ("sge", "qw hqw t r Rq s", "dr dt Eqw"),
    ],
)
def test_each_state_is_read(site, kind, living, ended):
    site = site(kind)
    for state in f"{living} {ended}".split():
        site.set(site.status, listing(kind, state))
        [answer] = site.jobs.queue.states(["1"]).values()
        assert (state in answer.text, answer.is_over) == (True, state in ended.split())


@pytest.mark.parametrize(
    ("kind", "answer"),
    [
        ("slurm", fails("slurm_load_jobs error: Invalid job id specified")),
        ("pbs", fails("qstat: Unknown Job Id 1.pbs01", 153)),
        ("pbs", fails("qstat: Unknown Job Id Error 1.pbs01.example", 153)),
        ("pbs", fails("qstat: 1.pbs01 Job has finished, use -x or -H to obtain historical job information", 35)),
        ("pbs", listing("pbs", "C")),
        ("lsf", fails("Job <1> is not found", 255)),
        ("sge", listing("sge", None)),
        ("sge", listing("sge", "Eqw")),
    ],
    ids=["slurm", "pbs", "torque", "pbs history", "torque history", "lsf", "sge", "sge error"],
)
def test_a_job_that_the_queue_calls_over_is_replaced(site, kind, answer):
    site = site(kind)
    site.set(site.status, answer)
    site.run(2)
    assert len(site.names()) == 2
    assert site.calls(site.cancel) == [["1.pbs01" if kind == "pbs" else "1"]]


@pytest.mark.parametrize(
    ("kind", "answer"),
    [
        ("slurm", f'case "$*" in *1,2) echo 2 PENDING Priority;; *) {fails("error: Invalid job id specified")};; esac'),
        ("pbs", f"{listing('pbs', 'Q', 2)}; {fails('qstat: Unknown Job Id 1.pbs01', 153)}"),
        ("lsf", f"{listing('lsf', 'PEND', 2)}; {fails('Job <1> is not found', 255)}"),
    ],
    ids=["slurm", "pbs", "lsf"],
)
def test_one_forgotten_job_does_not_take_another_with_it(site, kind, answer):
    site = site(kind, jobs=2)
    site.set(site.status, answer)
    site.run(2)
    assert [job.partition(".")[0] for [job] in site.calls(site.cancel)] == ["1"]


def test_the_controller_is_asked_seldom_and_only_about_jobs_without_workers(site):
    site = site(jobs=3)
    site.set("squeue", prints("1 PENDING Priority\n2 PENDING Priority\n3 PENDING Priority"))
    site.run(600)
    assert len(site.calls("squeue")) < 20
    assert {call[-1] for call in site.calls("squeue")} == {"--jobs=1,2,3"}
    before = site.calls("squeue")
    site.run(600, site.names())
    assert site.calls("squeue") == before


def test_jobs_on_another_slurm_cluster_are_followed_there(site):
    site = site()
    site.set("sbatch", prints("Submitted batch job 7 on cluster west"))
    site.run(2)
    site.jobs.cancel_all()
    assert "--clusters=west" in site.calls("squeue")[0]
    assert site.calls("scancel") == [["--clusters=west", "7"]]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("slurm", "sbatch: error: invalid partition specified: absent"),
        ("pbs", "qsub: Unknown queue"),
        ("lsf", "absent: No such queue. Job not submitted"),
        ("sge", 'Unable to run job: Job was rejected because job requests unknown queue "absent"'),
    ],
)
def test_a_first_job_that_is_rejected_ends_the_launch_with_the_cause(site, kind, cause):
    site = site(kind)
    site.set(site.submit, fails(cause, 255))
    with pytest.raises(StudyError, match=f"rejected: {cause}"):
        site.run(1)
    assert not site.jobs.left_behind()


def test_a_machine_without_the_queue_says_so(site, monkeypatch):
    site = site("lsf")
    monkeypatch.setenv("PATH", "/nonexistent")
    with pytest.raises(StudyError, match=r"'bsub' isn't here.*login node"):
        site.run(1)


@every_queue
def test_a_controller_that_is_down_at_the_start_is_waited_for(site, kind):
    site = site(kind)
    for program in (site.submit, "qselect"):
        site.set(program, fails(DOWN[kind]))
    site.run(20)
    assert len(site.calls(site.submit)) == 1
    assert DOWN[kind].splitlines()[-1].rstrip(".") in site.jobs.why_absent()
    site.set(site.submit, site.accepts)
    for program in (site.status, "qselect"):
        site.set(program, "")
    site.run(20)
    assert len(site.names()) == 1


def test_a_limit_on_jobs_is_told_once_and_tried_less_and_less(site):
    site = site(jobs=3)
    site.set("sbatch", f"if [ -e ids ]; then {fails(AT_LIMIT)}; fi; {site.accepts}")
    site.run(1)
    site.run(600, site.names())
    assert 5 < len(site.calls("sbatch")) < 20
    [sentence] = site.news
    assert re.search("1 of 3 jobs.*QOSMaxSubmitJobPerUserLimit", sentence)
    site.set("sbatch", site.accepts)
    site.run(60, site.names())
    assert len(site.names()) == 3


def test_a_replacement_that_is_rejected_does_not_end_the_study(site):
    site = site()
    site.run(1)
    site.run(1, site.names())
    site.set("sbatch", fails(AT_LIMIT))
    site.run(100)
    assert "QOSMaxSubmitJobPerUserLimit" in site.jobs.why_absent()
    site.set("sbatch", site.accepts)
    site.run(60)
    assert len(site.names()) == 2
    assert "QOS" not in site.jobs.why_absent()


@pytest.mark.parametrize(
    ("kind", "program", "found"),
    [
        ("slurm", "squeue", "echo 1"),
        ("pbs", "qselect", "echo 1"),
        ("lsf", "bjobs", listing("lsf", "PEND")),
        ("sge", "qstat", listing("sge", "qw")),
    ],
    ids=PROGRAMS,
)
def test_a_submission_that_is_cut_off_but_went_through_is_taken_on(site, kind, program, found):
    site = site(kind)
    site.set(site.submit, f"({site.accepts}) >/dev/null; kill -KILL $$")
    site.run(1)
    site.set(program, found)
    site.run(10)
    site.jobs.cancel_all()
    [name] = site.names()
    assert site.calls(program)[0][-1].endswith(name)
    assert site.calls(site.cancel) == [["1"]]
    assert not site.jobs.left_behind()


def test_a_submission_that_turns_up_after_its_replacement_is_cancelled(site):
    site = site()
    site.set("sbatch", f"({site.accepts}) >/dev/null; {fails(TIMED_OUT)}")
    site.set("squeue", "")
    site.run(1)
    site.set("sbatch", site.accepts)
    site.run(2)
    first, second = site.names()
    site.set("squeue", f'case "$*" in *{first}) echo 1;; esac')
    site.run(10, [second])
    assert site.calls("scancel") == [["1"]]


@pytest.mark.parametrize("keys", [{}, {"directives": ["--job-name=mine"]}])
def test_a_submission_whose_fate_stays_unknown_is_told_at_the_end(site, keys):
    site = site(**keys)
    site.set("sbatch", f"({site.accepts}) >/dev/null; {fails(TIMED_OUT)}")
    if keys:
        site.set("squeue", "")
    site.run(2)
    site.jobs.cancel_all()
    [sentence] = site.jobs.left_behind()
    assert "may be in the queue" in sentence
    assert (site.names()[0] in sentence) == (not keys)


def test_a_job_is_kept_with_some_of_its_workers_and_replaced_with_none(site):
    site = site(cores=2)
    site.run(1)
    [name] = site.names()
    site.run(300, [f"{name}-0", f"{name}-1"])
    site.run(60, [f"{name}-1"])
    assert not site.news
    site.run(300, [f"{name}-1"])
    assert site.news == ["Job 1 goes on with 1 of its 2 workers. To have it replaced, run: scancel 1"]
    assert not site.calls("scancel")
    site.run(12)
    assert (site.calls("scancel"), len(site.names())) == ([["1"]], 2)


@pytest.mark.slow
def test_jobs_that_fail_to_start_beside_a_working_one_are_told_and_tried_slowly(site):
    site = site(jobs=2)
    site.set("squeue", 'for last; do :; done; echo "${last#--jobs=} FAILED NonZeroExitCode"')
    site.run(1)
    working = site.names()[:1]
    site.run(300, working)
    assert 7 <= len(site.names()) <= 12
    [sentence] = site.news
    assert re.search("goes on, but 4 jobs ended.*FAILED NonZeroExitCode", sentence)
    site.set("squeue", "echo 1 RUNNING None")
    site.run(5)  # in which the job restarts its worker
    site.run(5, working)
    with pytest.raises(StudyError, match="jobs ended before their workers arrived"):
        site.run(20)


def test_a_cancellation_that_fails_is_told_and_tried_again(site):
    site = site()
    site.run(1)
    site.run(1, site.names())
    site.set("scancel", fails("scancel: error: Kill job error on job id 1: Unable to contact slurm controller", 8))
    site.run(20)
    assert sum("Cancelling job 1 failed" in sentence for sentence in site.news) == 1
    site.set("scancel", "echo $* >cancelled")
    site.run(20)
    assert (site.folder / "cancelled").read_text() == "1\n"


@pytest.mark.parametrize(("state", "is_left"), [(None, False), ("dr", False), ("qw", True), ("Eqw", True)])
def test_a_refused_cancellation_counts_only_if_the_job_is_still_there(site, state, is_left):
    site = site("sge")
    site.run(1)
    site.set("qdel", fails("denied"))
    site.set("qstat", listing("sge", state))
    site.jobs.cancel_all()
    assert site.jobs.left_behind() == ["Some jobs could not be cancelled (denied). Run: qdel 1"] * is_left


def test_grid_engine_jobs_with_more_workers_than_slots_are_told(site):
    assert "-pe smp 4" in site("sge", cores=4).jobs.news()[0]
    assert not site("sge", cores=4, directives=["-pe shm 4"]).jobs.news()


@pytest.mark.slow
def test_commands_that_hang_hold_up_neither_the_study_nor_its_end(site, monkeypatch, capsys):
    site = site()
    monkeypatch.setattr(queues, "COMMAND_SECONDS", 3600)
    monkeypatch.setattr(jobqueue, "_FINISH_SECONDS", 0.1)
    monkeypatch.setattr(jobqueue, "_CANCEL_SECONDS", 0.3)
    site.set("squeue", "sleep 100; touch finished")
    site.set("scancel", "sleep 100; touch finished")
    workers = QueueWorkers(site.spec, "tcp://127.0.0.1:1", None)
    workers.begin(60)
    wait_until(lambda: workers.maintain([]) or site.calls("squeue"))
    for _ in range(5):
        assert workers.maintain([]) == []
        time.sleep(0.01)
    workers.stop()
    assert not (site.folder / "finished").exists()
    assert "Run: scancel 1" in capsys.readouterr().err
