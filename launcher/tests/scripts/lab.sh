#!/bin/sh
# A lab of network namespaces, which keeps its files in the working directory. It has no way out.
#   lab.sh up ssh|slurm | on HOST COMMAND... | programs HOST | halt HOST | down
set -eu
here=$PWD
lab=$(basename "$here")

on() {
    host=$1
    shift
    export SLURM_CONF="$here/slurm.conf" XDG_CACHE_HOME="$here/$host"
    # shellcheck disable=SC2016
    enter='hostname "$0" && mount --bind lab.hosts /etc/hosts && exec "$@"'
    exec ip netns exec "$lab-$host" unshare --uts --mount sh -c "$enter" "$host" "$@"
}

wire() {
    printf '127.0.0.1 localhost\n10.213.0.254 hub\n10.213.0.1 lab1\n10.213.0.2 lab2\n10.213.0.3 lab3\n' >lab.hosts
    ip netns add "$lab-hub"
    ip -n "$lab-hub" link set lo up
    ip -n "$lab-hub" link add name switch up type bridge
    ip -n "$lab-hub" address add 10.213.0.254/24 dev switch
    for n in 1 2 3; do
        ip netns add "$lab-lab$n"
        ip -n "$lab-hub" link add "port$n" type veth peer name eth0 netns "$lab-lab$n"
        ip -n "$lab-hub" link set "port$n" master switch up
        ip -n "$lab-lab$n" address add "10.213.0.$n/24" dev eth0
        ip -n "$lab-lab$n" link set eth0 up
        ip -n "$lab-lab$n" link set lo up
    done
}

start_ssh() {
    mkdir -p /run/sshd
    ssh-keygen -q -t ed25519 -N '' -f key
    for n in 1 2 3; do
        printf 'Host lab%s\n  HostName 10.213.0.%s\n' $n $n
        (on "lab$n" /usr/sbin/sshd -f /dev/null -h "$here/key" -E "$here/sshd$n.log" -o PidFile=none -o StrictModes=no \
            -o "AuthorizedKeysFile=$here/key.pub" -o UsePAM=yes -o "SetEnv=XDG_CACHE_HOME=$here/lab$n")
    done >ssh_config
    echo "* $(cat key.pub)" >known_hosts
    printf 'Host *\n  IdentityFile %s/key\n  UserKnownHostsFile %s/known_hosts\n' "$here" "$here" >>ssh_config
}

start_slurm() {
    chmod 755 .
    head -c 128 /dev/urandom >munge.key
    chmod 600 munge.key
    (on hub munged --force --socket munge.sock --key-file munge.key --pid-file munge.pid --log-file munge.log --seed-file munge.seed)
    cat >slurm.conf <<CONF
ClusterName=lab
SlurmctldHost=hub(10.213.0.254)
SlurmUser=root
AuthInfo=socket=$here/munge.sock
StateSaveLocation=$here/state
SlurmdSpoolDir=$here/spool-%n
SlurmctldPidFile=$here/slurmctld.pid
SlurmdPidFile=$here/slurmd-%n.pid
SlurmctldLogFile=$here/slurmctld.log
SlurmdLogFile=$here/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
ReturnToService=2
SlurmdParameters=config_overrides
PrivateData=nodes
SelectType=select/cons_tres
SchedulerParameters=bf_interval=1,batch_sched_delay=0
GresTypes=gpu
NodeName=lab[1-3] NodeAddr=10.213.0.[1-3] CPUs=1 Gres=gpu:1
PartitionName=lab Nodes=ALL Default=YES State=UP
CONF
    echo "CgroupPlugin=$(slurmd -V | grep -q ' 2[0-3]\.' && echo cgroup/v1 || echo disabled)" >cgroup.conf
    # Slurm only counts the devices, so any will do.
    echo "Name=gpu File=/dev/null" >gres.conf
    (on hub slurmctld)
    for n in 1 2 3; do (on "lab$n" slurmd -N "lab$n"); done
    for _ in $(seq 60); do
        [ "$(on hub sinfo --noheader --states=idle --format=%D)" = 3 ] && return
        sleep 0.5
    done
    cat slurm*.log
    exit 1
}

command=$1
shift
case $command in
up) wire && "start_$1" ;;
on) on "$@" ;;
programs) for pid in $(ip netns pids "$lab-$1"); do ps -o args= -p "$pid" || true; done ;;
halt) ip netns pids "$lab-$1" | xargs -r kill -9 || true ;;
down)
    for host in hub lab1 lab2 lab3; do
        ip netns pids "$lab-$host" | xargs -r kill -9 || true
        ip netns delete "$lab-$host" || true
    done
    ;;
esac
