# FOLDER RELEASE HASH MACHINES, with a tar stream on standard input. This is sent as the ssh
# command, which old servers keep short. Nothing uploaded runs until its hash has been checked.
mkdir -p "$1/releases/$2" && cd "$1" || {
    echo "Cannot create the folder. Log in as root, or choose another with --folder." >&2
    exit 1
}
if (cd "releases/$2" && tar -xf - && echo "$3  SHA256SUMS" | sha256sum -c &&
    sha256sum -c SHA256SUMS) >/dev/null; then
    exec sh "releases/$2/release" install "$PWD" "$2" "$4" </dev/null
fi
rm -rf "releases/$2"
echo "The upload is incomplete or damaged. Check the free space, then deploy again." >&2
exit 1
