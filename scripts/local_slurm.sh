#!/usr/bin/env bash
# A real one-node SLURM for tests, which listens on loopback only. Needs slurm-wlm and munge.
#   export SLURM_CONF=$(scripts/local_slurm.sh start)
#   scripts/local_slurm.sh stop
set -euo pipefail
PATH=$PATH:/usr/sbin

start() {
    local host address ports
    host=$(hostname -s)
    # SLURM's daemons bind to the address of the machine's name.
    address=$(getent ahostsv4 "$host" | awk 'NR == 1 {print $1}') || true
    if [[ $address != 127.* ]]; then
        echo "$host does not resolve to loopback. Add '127.0.0.1 $host' to /etc/hosts." >&2
        exit 2
    fi
    read -ra ports < <(python3 -c '
import socket
free = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in free))')
    folder=$(mktemp -d /tmp/mfbo-slurm.XXXXXX)
    chmod 755 "$folder"
    mkdir "$folder"/{state,spool}
    export SLURM_CONF=$folder/slurm.conf
    # The node claims more cores than it has, as the tests' jobs mostly sleep.
    cat >"$SLURM_CONF" <<END
ClusterName=local
SlurmctldHost=$host($address)
SlurmctldPort=${ports[0]}
SlurmdPort=${ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
GresTypes=dask,slurm
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
ReturnToService=2
KillWait=5
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=$address CPUs=96 RealMemory=512000 Gres=dask:1,slurm:1
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP PreemptMode=OFF
PartitionName=cheap Nodes=ALL GraceTime=12
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
PartitionName=closed Nodes=ALL State=DOWN
END
    # An urgent job that wants one of these pre-empts the cheap job that has it, and no other.
    printf 'Name=%s Count=1 Flags=CountOnly\n' dask slurm >"$folder/gres.conf"
    trap stop EXIT
    {
        mungekey --create --keyfile="$folder/munge.key"
        munged --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
            --pid-file="$folder/munged.pid" --log-file="$folder/munged.log" \
            --seed-file="$folder/munge.seed"
        slurmctld
        slurmd
    } >&2
    for _ in $(seq 60); do
        if [ "$(sinfo --noheader --partition=debug --format=%t 2>/dev/null)" = idle ]; then
            trap - EXIT
            echo "$SLURM_CONF"
            return
        fi
        sleep 1
    done
    tail "$folder"/*.log >&2
    exit 1
}

stop() {
    if [[ ${SLURM_CONF:-} != /tmp/mfbo-slurm.*/slurm.conf ]]; then
        echo "SLURM_CONF does not name a SLURM that this script started." >&2
        exit 2
    fi
    folder=$(dirname "$SLURM_CONF")
    scancel --user="$(id -un)" || true
    for _ in $(seq 20); do
        [ -n "$(squeue --noheader 2>/dev/null)" ] || break
        sleep 1
    done
    for daemon in slurmd slurmctld munged; do
        pid=$(cat "$folder/$daemon.pid" 2>/dev/null) && kill "$pid" || continue
        timeout 10 tail --pid="$pid" --sleep-interval=0.1 -f /dev/null || true
    done
    rm -rf "$folder"
}

case ${1:-} in
start | stop) "$1" ;;
*) echo "Usage: $0 start|stop" >&2 && exit 2 ;;
esac
