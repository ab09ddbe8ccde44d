#!/bin/sh
# Runs a command beside a real one-node SLURM. It needs root.
# The daemons trust every caller, so all of it runs in a network namespace with loopback alone.
set -eu
if [ -z "${RELFW_TEST_SLURM:-}" ]; then
    RELFW_TEST_SLURM=$(mktemp -d) exec unshare -n sh "$0" "$@"
fi
folder=$RELFW_TEST_SLURM
host=$(hostname -s)
ip link set lo up
ip addr add 127.0.0.2/8 dev lo  # slurmctld resolves no name without a second address
mkdir "$folder/state" "$folder/spool"
export SLURM_CONF="$folder/slurm.conf"
echo CgroupPlugin=cgroup/v1 >"$folder/cgroup.conf"
printf '%s\n' >"$SLURM_CONF" \
    ClusterName=relfw "SlurmctldHost=$host(127.0.0.1)" SlurmUser=root \
    AuthType=auth/none CredType=cred/none MpiDefault=none \
    "StateSaveLocation=$folder/state" "SlurmdSpoolDir=$folder/spool" \
    "SlurmctldPidFile=$folder/controller.pid" "SlurmdPidFile=$folder/node.pid" \
    ProctrackType=proctrack/linuxproc TaskPlugin=task/none \
    SelectType=select/cons_tres SelectTypeParameters=CR_CPU SlurmdParameters=config_overrides \
    SchedulerParameters=batch_sched_delay=0,sched_min_interval=0 \
    ReturnToService=2 KillWait=2 MessageTimeout=3 \
    "NodeName=node NodeHostname=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000" \
    "PartitionName=main Nodes=node Default=YES"
slurmctld -D -c >"$folder/controller.log" 2>&1 &
controller=$!
slurmd -D -N node >"$folder/node.log" 2>&1 &
node=$!
trap 'kill "$controller" "$node"; wait; rm -rf "$folder"' EXIT
for _ in $(seq 60); do
    [ "$(sinfo -h -o %T 2>/dev/null)" = idle ] && break
    sleep 0.5
done
"$@"
