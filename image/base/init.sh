#!/busybox sh
# shellcheck shell=dash
# The only process of the emulated machine: configures the system on the first disk, and leaves
# it on the second as a tar file.
/busybox mkdir -p /bin /dev /target
/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /modules/*; do insmod "$module"; done
until [ -b /dev/vdb ]; do sleep 1; done
mount -t ext4 /dev/vda /target &&
    mount -t proc proc /target/proc &&
    mount -t sysfs sys /target/sys &&
    mount -t devtmpfs dev /target/dev &&
    chroot /target /bin/sh /debs/configure.sh &&
    chroot /target /bin/tar --create --file /dev/vdb --blocking-factor 2048 --numeric-owner \
        --one-file-system --directory / . &&
    echo "base system configured"
sync
poweroff -f
