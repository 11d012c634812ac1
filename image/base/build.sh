#!/usr/bin/env bash
# Usage: build.sh DIRECTORY
# Leaves there the two things that are slow to make and do not depend on edgevor's code:
# root.tar, a configured Debian for arm64, and python/, the same Python for this machine.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
out=$1
work=$out.partial
root=$work/root

unpack() { # ARCHITECTURE DIRECTORY PACKAGES [OPTION...]
    local settings
    mapfile -t settings < <(apt-config dump --no-empty --format='%f "%v"%n' \
        Acquire::http::Proxy Acquire::Check-Valid-Until Acquire::Check-Date)
    mmdebstrap --variant=extract --architectures="$1" --include="$3" "${@:4}" "${settings[@]/#/--aptopt=}" \
        --components=main,non-free-firmware trixie "$2" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
}

configure_directly() {
    # shellcheck disable=SC2016
    unshare --mount --pid --fork sh -ec '
        mount -t proc proc "$1/proc"
        mount --rbind /sys "$1/sys"
        mount --rbind /dev "$1/dev"
        env -i "$(command -v chroot)" "$1" /bin/sh /debs/configure.sh' - "$root"
    tar --create --file "$work/root.tar" --numeric-owner --directory "$root" .
}

configure_in_qemu() {
    local kernel=("$root"/boot/vmlinuz-*) count=10 module
    local version=${kernel[0]##*/vmlinuz-}
    mkdir -p "$work/initramfs/modules"
    install "$here/init.sh" "$work/initramfs/init"
    cp "$root/usr/bin/busybox" "$work/initramfs"
    depmod --basedir "$root" "$version"
    modprobe --dirname "$root" --set-version "$version" --config /dev/null --show-depends \
        --all virtio_pci virtio_blk crc32c_generic ext4 | awk '/^insmod/ && !seen[$2]++ {print $2}' |
        while read -r module; do
            count=$((count + 1))
            xzcat --force "$module" >"$work/initramfs/modules/$count.ko"
        done
    (cd "$work/initramfs" && find . | cpio --quiet --create --format=newc) >"$work/initrd"
    mke2fs -q -t ext4 -O ^has_journal -d "$root" "$work/root.ext4" 3G
    truncate --size 2G "$work/root.tar"
    qemu-system-aarch64 -machine virt -cpu cortex-a53 -m 2G -nic none -no-reboot \
        -display none -monitor none -serial stdio -kernel "${kernel[0]}" -initrd "$work/initrd" \
        -append "quiet panic=-1 nokaslr mitigations=off" -device virtio-rng-pci \
        -drive "file=$work/root.ext4,format=raw,if=virtio,cache=unsafe" \
        -drive "file=$work/root.tar,format=raw,if=virtio,cache=unsafe" </dev/null | tee "$work/log"
    grep -q "^base system configured" "$work/log"
}

rm -rf "$work"
mkdir -p "$work/debs"
unpack "$(dpkg --print-architecture)" "$work/python" python3,python3-pip
unpack arm64 "$root" "$(sed 's/#.*//' "$here/packages" | xargs | tr ' ' ,)" \
    --include='?essential' --dpkgopt="$here/dpkg.cfg" \
    --extract-hook="cp \"\$1\"/var/cache/apt/archives/*.deb '$work/debs'"
install -D "$here/configure.sh" "$root/debs/configure.sh"
# Decompressing is many times faster here than in the emulator.
for deb in "$work"/debs/*.deb; do
    dpkg-deb --raw-extract "$deb" "$work/deb"
    dpkg-deb -Znone --build "$work/deb" "$root/debs/${deb##*/}" >/dev/null
    rm -r "$work/deb"
done

if "$root/usr/bin/busybox" true 2>/dev/null; then
    configure_directly
else
    echo "arm64 programs do not run on this machine, so the packages are configured in QEMU."
    configure_in_qemu
fi

rm -rf "$root" "$work"/{debs,initramfs,initrd,root.ext4}
mv "$work" "$out"
