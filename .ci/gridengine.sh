#!/usr/bin/env bash
# A one-node Grid Engine with its cell in FOLDER, from Debian's packages. It prints "ready", and stops when its input ends.
# Its daemons listen on every interface, so it makes a network of its own, which has only loopback. As root:
#   .ci/gridengine.sh FOLDER
#   SGE_ROOT=FOLDER nsenter --target ITS_PID --net --uts qstat
set -euo pipefail
# Jobs inherit the daemons' environment, so that is emptied.
[[ ${2:-} == inside ]] || exec env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin unshare --net --uts bash "$0" "$1" inside
ip link set lo up
hostname localhost

export SGE_ROOT=$1 SGE_CELL=default SGE_ND=1  # the last keeps the daemons in the foreground
cd "$SGE_ROOT"
mkdir -p default/common spool master node
ln -s /var/lib/gridengine/{bin,lib,util,utilbin} .
echo localhost >default/common/act_qmaster

# Copies a configuration from input to output, with a new value for each KEY=VALUE.
changed() {
    local pair edits=()
    for pair; do edits+=(-e "s|^${pair%%=*} .*|${pair%%=*} ${pair#*=}|"); done
    sed "${edits[@]}"
}

shipped=/usr/share/gridengine
changed admin_user=none spooling_params="$PWD/spool" qmaster_spool_dir="$PWD/master" \
    <$shipped/default-bootstrap >default/common/bootstrap
changed execd_spool_dir="$PWD/node" min_uid=0 min_gid=0 mailer=/bin/true load_report_time=00:00:02 \
    <$shipped/default-configuration >global
{
    /usr/lib/gridengine/spoolinit berkeleydb libspoolb "$PWD/spool" init
    /usr/lib/gridengine/spooldefaults configuration global
    /usr/lib/gridengine/spooldefaults complexes $shipped/util/resources/centry
    /usr/lib/gridengine/spooldefaults usersets $shipped/util/resources/usersets
    /usr/lib/gridengine/spooldefaults managers root
} >&2

daemons=()
stop() {
    timeout 10 qdel -u root >&2 || true
    for _ in {1..50}; do [[ -z $(timeout 2 qstat) ]] && break || sleep 0.2; done
    kill -KILL "${daemons[@]}"
}
trap stop EXIT
{
    sge_qmaster &
    daemons+=($!)
    for _ in {1..100}; do qconf -sh && break || sleep 0.1; done
    qconf -as localhost
    qconf -ssconf | changed schedule_interval=0:0:1 flush_submit_sec=1 >scheduler
    qconf -Msconf scheduler
    changed pe_name=smp slots=8 <$shipped/util/resources/pe/smp >smp
    qconf -Ap smp
    # With csh, the default of Grid Engine itself, though not of Debian's.
    qconf -sq | changed qname=all.q hostlist=localhost slots=8 pe_list=smp load_thresholds=NONE shell=/bin/csh >queue
    qconf -Aq queue
    sge_execd &
    daemons+=($!)
    for _ in {1..100}; do [[ -z $(qselect -qs u) ]] && break || sleep 0.1; done
} >&2
echo ready
cat >/dev/null
