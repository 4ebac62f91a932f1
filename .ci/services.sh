# Sourced by .ci/run, as root: installs Chromium, Graphviz, Slurm and Grid Engine, and runs a one-node Slurm on loopback
# until the shell exits. The tests of Grid Engine start their own, with gridengine.sh.

missing=()
for pair in chromium:chromium slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge \
    kubectl:kubernetes-client openssl:openssl dot:graphviz \
    sge_qmaster:gridengine-master sge_execd:gridengine-exec qconf:gridengine-client csh:tcsh ip:iproute2; do
    command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
done
if ((${#missing[@]})); then
    apt-get update -qq
    echo "gridengine-common shared/gridengineconfig boolean false" | debconf-set-selections  # no cell for the machine
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi

slurm=$(mktemp -d)
chmod 755 "$slurm"
mkdir "$slurm/state" "$slurm/spool"
export SLURM_CONF=$slurm/slurm.conf
node=$(hostname -s)
read -r controller_port node_port < <(python3 -c '
import socket
probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(probe.getsockname()[1] for probe in probes))')
cat >"$SLURM_CONF" <<EOF
ClusterName=sensi
SlurmUser=root
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$slurm/munge.sock
StateSaveLocation=$slurm/state
SlurmdSpoolDir=$slurm/spool
SlurmctldPidFile=$slurm/controller.pid
SlurmdPidFile=$slurm/node.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
KillWait=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
EOF

daemons=()
stop_slurm() {
    scancel --partition=debug 2>/dev/null || true
    controller=$(cat "$slurm/controller.pid" 2>/dev/null) || true  # a test may have restarted it
    kill "${daemons[@]}" $controller 2>/dev/null || true
    wait "${daemons[@]}" 2>/dev/null || true
    for _ in {1..50}; do [[ -e $slurm/controller.pid ]] && kill -0 "$controller" 2>/dev/null && sleep 0.1 || break; done
    rm -rf "$slurm"
}
trap stop_slurm EXIT

mungekey --create --keyfile "$slurm/munge.key"
munged --foreground --origin=127.0.0.1 --key-file "$slurm/munge.key" --socket "$slurm/munge.sock" \
    --pid-file "$slurm/munge.pid" --seed-file "$slurm/munge.seed" >"$slurm/munge.log" 2>&1 &
daemons+=($!)
for _ in {1..50}; do [[ -S $slurm/munge.sock ]] || sleep 0.1; done
slurmctld -D >"$slurm/controller.log" 2>&1 &
daemons+=($!)
slurmd -D >"$slurm/node.log" 2>&1 &
daemons+=($!)
for _ in {1..60}; do [[ $(sinfo -h -o %t 2>/dev/null) == idle ]] && break || sleep 0.5; done
[[ $(sinfo -h -o %t) == idle ]] || { tail "$slurm"/*.log; exit 1; }
