#!/usr/bin/env bash
# Builds the SD-card image in dist/. Run it by `make image`.
set -euo pipefail
umask 022
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin
export IMAGE_CACHE=${IMAGE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/edgevor}

# Files in the image belong to root and to its other users, and only root can make those.
if ((EUID != 0)); then
    mkdir -p build dist "$IMAGE_CACHE"
    exec sudo --preserve-env=IMAGE_CACHE,DEBIAN_MIRROR image/build.sh
fi
tests/debian-packages.sh image

work=$PWD/build/image
root=$work/root
base=$IMAGE_CACHE/base-$(cat image/base/{packages,dpkg.cfg,configure.sh} | sha256sum | cut -c-12)
name=edgevor-$(.venv/bin/python -Bc 'import edgevor; print(edgevor.__version__)')-arm64

step() { echo "[$SECONDS s] $*"; }

# Nothing may be shared between cards, or come from this machine.
forget_origin() {
    rm -rf "$root"/etc/{hostname,resolv.conf,.resolv.conf*,ssh/ssh_host_*,apt/sources.list*} \
        "$root"/etc/apt/apt.conf.d/*mmdebstrap "$root"/var/{cache/debconf,lib/dpkg}/*-old \
        "$root"/var/{cache/ldconfig/*,lib/dbus/machine-id,lib/systemd/random-seed} \
        "${root:?}"/{dev,run,tmp}/* "$root/lost+found"
    find "$root/var/log" -type f -delete
    : >"$root/etc/machine-id"
    ln -s ../run/systemd/resolve/stub-resolv.conf "$root/etc/resolv.conf"
}

# pip runs on the image's Python, built for this machine, and picks wheels for the Pi.
install_edgevor() {
    local libraries=("$base"/python/usr/lib/*-linux-gnu*) wheels=build/image/wheels minor
    local loader=("${libraries[0]}"/ld-linux*.so*)
    printf '#!/bin/bash\nexec %q --library-path %q %q "$@"\n' \
        "${loader[0]}" "${libraries[0]}" "$base/python/usr/bin/python3" >"$work/python"
    chmod +x "$work/python"
    local platforms=manylinux2014_aarch64
    for minor in {17..41}; do platforms+=" manylinux_2_${minor}_aarch64"; done

    # pip builds nothing for another platform, and some pure-Python libraries have no wheel.
    .venv/bin/pip wheel --quiet --wheel-dir "$wheels" .
    PYTHON=$work/python PIP_PLATFORM=$platforms PIP_ONLY_BINARY=:all: PIP_FIND_LINKS=$wheels \
        image/install.sh --root "$root" --wheel "$wheels"/edgevor-*.whl
}

add_system_files() {
    # The modes are set, since a checkout's follow its owner's umask.
    tar --create --owner=0 --group=0 --mode=u=rwX,go=rX --directory image/rootfs . |
        tar --extract --directory "$root"
    # No console login, no waiting for a network, and no SSH by any other way than ssh.service.
    systemctl --quiet --root="$root" mask {getty,serial-getty}@.service getty-static.service \
        systemd-networkd-wait-online.service
    mkdir -p "$root/etc/systemd/system-generators"
    ln -s /dev/null "$root/etc/systemd/system-generators/systemd-ssh-generator"
    rm -r "$root"/etc/systemd/system/*.wants
    SYSTEMCTL_SKIP_SYSV=1 systemctl --quiet --root="$root" enable fstrim.timer \
        edgevor{,-card,-grow,-wifi}.service \
        {chrony,gpsd,ssh,systemd-networkd,systemd-resolved}.service
}

fill_boot_partition() {
    local boot=$root/boot/firmware
    mv "$root"/boot/vmlinuz-* "$boot/vmlinuz"
    mv "$root"/boot/initrd.img-* "$boot/initrd.img"
    rm -f "$root"/{vmlinuz,initrd.img}*
    cp image/boot/* "$root"/usr/lib/linux-image-*/broadcom/bcm{2711,2837}-*.dtb "$boot"
    dtc -q -@ -o "$boot/overlays/edgevor-pps.dtbo" image/edgevor-pps.dts
    for board in "$boot"/*.dtb; do
        fdtoverlay --input "$board" --output /dev/null "$boot/overlays/edgevor-pps.dtbo"
    done
    mv "$root/etc/edgevor/edgevor.toml" "$boot"
    ln -s /boot/firmware/edgevor.toml "$root/etc/edgevor/edgevor.toml"
}

list_packages() {
    dpkg-query --admindir="$root/var/lib/dpkg" --show --showformat='debian ${Package} ${Version}\n'
    .venv/bin/pip list --format=freeze --path "$root"/opt/edgevor/lib/*/site-packages |
        sed 's/^/python /; s/==/ /'
}

if [[ ! -d $base ]]; then
    step "Building the Debian base, once, in $base"
    image/base/build.sh "$base"
fi
step "Unpacking $base"
rm -rf "$work"
mkdir -p "$root" dist
trap 'rm -rf "$work"' EXIT
tar --extract --numeric-owner --file "$base/root.tar" --directory "$root"
step "Installing edgevor"
install_edgevor
add_system_files
fill_boot_partition
forget_origin
list_packages >"dist/$name.packages.txt"
step "Making the partitions"
genimage --config image/genimage.cfg --rootpath "$root" --tmppath "$work/tmp" \
    --inputpath "$work" --outputpath "$work" --loglevel 0
step "Compressing"
xz -0 --threads=0 --stdout "$work/card.img" >"$work/$name.img.xz"
mv "$work/$name.img.xz" dist
(cd dist && sha256sum "$name.img.xz" >"$name.img.xz.sha256")
chown --reference=. dist/"$name".*
step "Done"
ls -sh1 dist/"$name".*
