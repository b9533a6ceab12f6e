#!/bin/sh
# Installs or upgrades the service of docs/ward.md. Run it as root, once /etc/qtvlive.toml is written.
# A running service is restarted only when the new release is installed and compiled, so it is down only while it starts.
set -eu
umask 022
checkout=$(cd "$(dirname "$0")/.." && pwd)
cd /
[ -f /etc/qtvlive.toml ] || { echo "There is no /etc/qtvlive.toml; write it first, as docs/ward.md shows" >&2; exit 2; }
id qtvlive >/dev/null 2>&1 || useradd --system qtvlive

release=$(mktemp -d /opt/qtvlive-XXXXXX)
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"${PYTHON:-python3}" -m venv "$release"
"$release/bin/pip" install --quiet --disable-pip-version-check "$checkout"
install -d -o qtvlive -g qtvlive /var/cache/qtvlive
runuser -u qtvlive -- env -u QTVLIVE_KERNEL_CACHE XDG_CACHE_HOME=/var/cache "$release/bin/qtvlive" compile
trap - EXIT

[ -L /opt/qtvlive ] || [ ! -d /opt/qtvlive ] || { mv /opt/qtvlive "$release-before"; ln -s "$release-before" /opt/qtvlive; }
before=$(readlink /opt/qtvlive || true)
ln -sfn "$release" /opt/qtvlive
cp "$checkout/devices/qtvlive.service" /etc/systemd/system/
systemctl daemon-reload
systemctl enable qtvlive
systemctl restart qtvlive
case "$before" in /opt/qtvlive-*) rm -rf "$before" ;; esac
