#!/bin/sh
# Runs inside the unpacked arm64 system: lets dpkg install the packages that are in /debs.
set -eu
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 PATH=/usr/sbin:/usr/bin
dpkg="dpkg --force-depends --force-confnew --force-unsafe-io"

printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
chmod +x /usr/sbin/policy-rc.d
ln -sf mawk /usr/bin/awk
mkdir /debs/kernel
mv /debs/linux-image-*.deb /debs/kernel
rm /boot/vmlinuz-*

$dpkg --install /debs/base-passwd_*.deb
$dpkg --install /debs/base-files_*.deb /debs/libc6_*.deb /debs/dpkg_*.deb /debs/debconf_*.deb
$dpkg --unpack --skip-same-version /debs/*.deb
$dpkg --configure --pending

# The kernel comes last, so that its initramfs is made once. The firmware's hooks would write a
# config.txt and a cmdline.txt of their own.
rm /etc/kernel/post*.d/z50-raspi-firmware /etc/initramfs/post-update.d/z50-raspi-firmware
printf 'RESUME=none\nCOMPRESSLEVEL=3\nFSTYPE=ext4\n' >/etc/initramfs-tools/conf.d/edgevor
$dpkg --install /debs/kernel/*.deb

rm -r /debs /usr/sbin/policy-rc.d
test -z "$(dpkg --audit)"
