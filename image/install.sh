#!/usr/bin/env bash
set -euo pipefail
umask 022
PATH=$PATH:/usr/sbin:/sbin
checkout=$(cd "$(dirname "$0")/.." && pwd)

usage() {
    cat <<EOF
Usage: sudo $0 [remove] [--wheel FILE] [--root DIRECTORY]

Installs edgevor from this checkout as a service, or upgrades it. Upgrading and removing both
keep /etc/edgevor and /var/lib/edgevor.

  --wheel FILE      install this wheel instead of building one
  --root DIRECTORY  work on the system in that directory, and leave the running one alone.
                    \$PYTHON, which runs pip, must then be of that system's version
EOF
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

# Each file of systemd/, and its place under /etc.
declare -A places=(
    [edgevor.service]=systemd/system/edgevor.service
    [edgevor.sysusers]=sysusers.d/edgevor.conf
    [edgevor.modprobe]=modprobe.d/edgevor.conf
    [60-edgevor.rules]=udev/rules.d/60-edgevor.rules
)

is_live() {
    [[ -z $root && -d /run/systemd/system ]]
}

install_debian_packages() {
    local wanted=(python3 python3-pip python3-systemd libusb-1.0-0 rtl-sdr) missing=() package
    # The wheels for 32-bit Raspberry Pi OS do not carry their own copies of these libraries.
    [[ $(dpkg --print-architecture) != armhf ]] || wanted+=(libopenblas0 libopenjp2-7 libsndfile1)
    for package in "${wanted[@]}"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>&1) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing these Debian packages: ${missing[*]}"
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${missing[@]}"
}

# The new program is put together beside the old one, which runs on if anything here fails.
stage_program() {
    local version packages
    version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    packages=$prefix.new/lib/python$version/site-packages
    rm -rf "$prefix.new"
    mkdir -p "$prefix.new"/{bin,tmp}
    echo "Installing edgevor and its Python libraries in $prefix"
    # A Pi's /tmp may be in RAM, and too small.
    TMPDIR=$prefix.new/tmp "$python" -m pip install --quiet --no-compile --root-user-action=ignore \
        --disable-pip-version-check --prefer-binary --target "$packages" "${source}[rtlsdr]" ||
        fail "pip failed, as it says above. An edgevor that was installed before is unchanged."
    # These name the place that we installed from.
    rm -rf "$prefix.new/tmp" "${packages:?}/bin" "$packages"/*.dist-info/direct_url.json
    # The service can't write bytecode. A library's files for other Pythons need not compile.
    "$python" -m compileall -qq -x '/tests/' -s "$prefix.new" -p /opt/edgevor "$packages" || true

    # A virtual environment, written out because venv's own can't be moved or made for another
    # system. It sees Debian's packages for the sake of python3-systemd.
    printf 'home = /usr/bin\ninclude-system-site-packages = true\n' >"$prefix.new/pyvenv.cfg"
    ln -s /usr/bin/python3 "$prefix.new/bin/python"
    printf '#!/opt/edgevor/bin/python\nfrom edgevor.cli import main\n\nmain()\n' \
        >"$prefix.new/bin/edgevor"
    chmod 755 "$prefix.new/bin/edgevor"
    [[ -n $root ]] || "$prefix.new/bin/python" -I -c 'import edgevor.cli.run' ||
        fail "the new program does not load. An edgevor that was installed before is unchanged."
}

install_files() {
    local name first=true
    [[ ! -e $root/etc/${places[edgevor.service]} ]] || first=false
    for name in "${!places[@]}"; do
        install -D -m 644 "$checkout/systemd/$name" "$root/etc/${places[$name]}"
    done
    systemd-sysusers ${root:+"--root=$root"} edgevor.conf
    if [[ ! -e $config && ! -L $config ]]; then
        # It may come to hold passwords.
        install -D -m 640 "$checkout/image/edgevor.toml" "$config"
        ((EUID != 0)) || chgrp "$(awk -F: '$1 == "edgevor" {print $3}' "$root/etc/group")" "$config"
        new_config=true
    fi
    mkdir -p "$root/usr/local/bin"
    ln -sf /opt/edgevor/bin/edgevor "$root/usr/local/bin/edgevor"
    if $first; then systemctl --quiet ${root:+"--root=$root"} enable edgevor.service; fi
}

swap_program() {
    rm -rf "$prefix.old"
    [[ -n $root ]] || sync
    if is_live; then
        systemctl daemon-reload
        systemctl stop edgevor.service
    fi
    [[ ! -e $prefix ]] || mv "$prefix" "$prefix.old"
    mv "$prefix.new" "$prefix"
    rm -rf "$prefix.old"
}

start_service() {
    if [[ -S /run/udev/control ]]; then
        udevadm control --reload
        udevadm trigger --subsystem-match=usb --attr-match=idVendor=0bda
    fi
    modprobe --quiet --remove rtl2832_sdr dvb_usb_rtl28xxu 2>/dev/null || true
    if $new_config; then
        echo "Installed. Set your beacon in $config, then run: sudo systemctl start edgevor"
    elif ! $was_active && ! systemctl --quiet is-enabled edgevor.service; then
        echo "Upgraded. The service is disabled, and was left so."
    elif systemctl start edgevor.service; then
        echo "$("$prefix/bin/edgevor" --version) is running."
    else
        journalctl --unit edgevor.service --lines 10 --output cat --no-pager >&2
        fail "edgevor is installed but did not start, for the reason above."
    fi
}

remove() {
    local place
    if [[ -e $root/etc/${places[edgevor.service]} ]]; then
        if is_live; then systemctl stop edgevor.service; fi
        systemctl --quiet ${root:+"--root=$root"} disable edgevor.service
    fi
    for place in "${places[@]}"; do rm -f "$root/etc/$place"; done
    rm -rf "$prefix"{,.old} "$root/usr/local/bin/edgevor" "$root/var/cache/edgevor"
    if is_live; then systemctl daemon-reload; fi
    echo "Removed. Kept: $root/etc/edgevor, $root/var/lib/edgevor, and the user that owns them."
}

clean_up() {
    rm -rf "$prefix.new"
    if $root_was_read_only; then
        mount -o remount,ro / || echo "The root stays writable until the next boot." >&2
    fi
}

action=install root="" source=$checkout python=/usr/bin/python3
new_config=false was_active=false root_was_read_only=false
while (($#)); do
    case $1 in
    install | remove) action=$1 ;;
    --root)
        [[ -d ${2:-} ]] || fail "--root needs a directory that exists" 2
        root=$(realpath "$2") && root=${root%/} python=${PYTHON:-python3} && shift
        ;;
    --wheel)
        [[ -f ${2:-} ]] || fail "--wheel needs a file that exists" 2
        source=$(realpath "$2") && shift
        ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && exit 2 ;;
    esac
    shift
done
prefix=$root/opt/edgevor config=$root/etc/edgevor/edgevor.toml

command -v systemd-sysusers >/dev/null || fail "this needs systemd, which is not installed" 2
if [[ -z $root ]]; then
    ((EUID == 0)) || fail "this needs root: run it with sudo" 2
    # The SD-card image's root is read-only.
    if [[ $(findmnt --noheadings --first-only --output VFS-OPTIONS /) == ro* ]]; then
        mount -o remount,rw /
        root_was_read_only=true
    fi
fi
trap clean_up EXIT

if [[ $action == remove ]]; then
    remove
    exit
fi
[[ -n $root ]] || install_debian_packages
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "this needs Python 3.11 or later, as in Debian 12 and Raspberry Pi OS Bookworm" 2
if is_live && systemctl --quiet is-active edgevor.service; then was_active=true; fi
stage_program
install_files
swap_program
if is_live; then start_service; else echo "Installed. The service starts at the next boot."; fi
