#!/bin/sh
# Serves Docker's API with podman, on the socket $1/engine.sock. $2 is a tar file of a Debian system.
# Run it in mount, network and PID namespaces of its own: nothing outside changes, and all that it starts ends with it.
set -eu
cd "$1"

for folder in /run /var/lib /var/cache; do mount -t tmpfs none "$folder"; done
# crun refuses a system that has both versions of cgroups.
umount /sys/fs/cgroup/unified 2>/dev/null || :
ip link set lo up

cat >containers.conf <<END
[containers]
cgroups = "disabled"
default_ulimits = ["nofile=$(ulimit -Hn):$(ulimit -Hn)", "nproc=$(ulimit -Hp):$(ulimit -Hp)"]
log_driver = "k8s-file"
[engine]
cgroup_manager = "cgroupfs"
events_logger = "file"
pull_policy = "never"
runtime = "crun"
[network]
network_backend = "netavark"
END
export CONTAINERS_CONF="$PWD/containers.conf" BUILDAH_ISOLATION=chroot

# No registry is asked. The one Debian system stands in for both images that the example names.
podman import --quiet --change 'ENV PATH=/usr/local/bin:/usr/bin:/usr/sbin' --change 'ENV PIP_NO_INDEX=1' \
  --change 'ENV PIP_FIND_LINKS=/wheels' --change 'CMD ["redis-server", "--protected-mode", "no"]' "$2" docker.io/library/redis:7
podman tag docker.io/library/redis:7 docker.io/library/python:3.13-slim

# podman leaves the timing of health checks to systemd, which does not run here.
while sleep 1; do
  podman ps --quiet --filter health=starting | xargs -r -n 1 podman healthcheck run || :
done &

exec podman system service --time 0 "unix://$PWD/engine.sock"
