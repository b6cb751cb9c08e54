#!/busybox sh
# Process 1 of the virtual board. Its arguments are options for the flight executable.
/busybox mkdir -p /dev /proc /sys
/busybox mount -t devtmpfs dev /dev
/busybox mount -t proc proc /proc
/busybox mount -t sysfs sys /sys
/mecp-flight --port /dev/ttymxc1 "$@"
/busybox reboot -f
