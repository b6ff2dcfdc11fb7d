#!/bin/sh
# Install those of the named Debian packages that are missing, or print the line that would.
command -v dpkg-query >/dev/null || exit 0
missing=""
for package in "$@"; do
    # Newer releases have renamed some libraries with the suffix t64.
    dpkg-query -W -f='${Status}\n' "$package" "${package}t64" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq$missing"
if [ "$(id -u)" = 0 ]; then
    sh -c "$install" >&2 && exit 0
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$install" >&2 && exit 0
fi
echo "Some system packages are missing. Run this, then try again:" >&2
echo "    sudo apt-get update && sudo apt-get install$missing" >&2
exit 1
