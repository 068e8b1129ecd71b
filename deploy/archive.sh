#!/usr/bin/env bash
# Writes grantry-<version>-<target>.tar.gz and its .sha256, laid out to be unpacked into /usr/local.
set -euo pipefail

usage() {
    cat << 'USAGE'
Usage: deploy/archive.sh [--from DIR] [--output DIR] [--allow-test-hooks]

  --from DIR          Pack the server and plugins that are built in DIR, instead of building them
  --output DIR        Where to write [default: dist in Cargo's target folder]
  --allow-test-hooks  Pack a server that `cargo test` built. Never ship that
USAGE
}

fail() {
    echo "error: $*" >&2
    exit 1
}

PLUGINS=(jwt-bearer paseto tenant token-exchange)
root=$(cd "$(dirname "$0")/.." && pwd)
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
export CARGO_TARGET_DIR
built='' output=$CARGO_TARGET_DIR/dist allow_test_hooks=false
while (($#)); do
    case $1,${2:+value} in
        --from,value) built=$(realpath -m "$2") && shift ;;
        --output,value) output=$(realpath -m "$2") && shift ;;
        --allow-test-hooks,*) allow_test_hooks=true ;;
        -h,* | --help,*) usage && exit ;;
        *) usage >&2 && exit 2 ;;
    esac
    shift
done
cd "$root"

target=${CARGO_BUILD_TARGET:-$(rustc --print host-tuple)}
name=grantry-$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)-$target
if [[ -z $built ]]; then
    cargo build --release --locked
    built=$CARGO_TARGET_DIR/${CARGO_BUILD_TARGET:+$target/}release
fi
[[ -f $built/grantry ]] || fail "there is no grantry in $built"
# Only a build with that feature holds the variable's name.
if ! $allow_test_hooks && grep -qF GRANTRY_TEST_CLOCK "$built/grantry"; then
    fail "$built/grantry has the test-hooks feature; build it with \`cargo build --release\`"
fi

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
prefix=$stage/$name
install -D -t "$prefix/bin" "$built/grantry" deploy/systemd/grantryctl
for plugin in "${PLUGINS[@]}"; do
    file=lib${plugin//-/_}.so
    # `cargo test` leaves libraries only in deps.
    [[ -f $built/$file ]] && library=$built/$file || library=$built/deps/$file
    [[ -f $library ]] || fail "there is no $file in $built or its deps"
    install -D -m 644 -t "$prefix/lib/grantry" "$library"
    install -D -m 644 -t "$prefix/share/doc/grantry/plugins/$plugin" "plugins/$plugin/README.md"
done
install -D -m 644 -t "$prefix/lib/systemd/system" deploy/systemd/grantry.service
install -D -m 644 deploy/systemd/sysusers.conf "$prefix/lib/sysusers.d/grantry.conf"
cp -RL --parents LICENSE ./*.md docs schemas deploy/monitoring "$prefix/share/doc/grantry"

# Root unpacks this, so neither the builder's account nor its umask may come along.
mkdir -p "$output"
tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=u+w,go-w,a+rX \
    --mtime="@${SOURCE_DATE_EPOCH:-$(date -r "$built/grantry" +%s)}" -cf - "$name" | gzip -n > "$output/$name.tar.gz"
(cd "$output" && sha256sum "$name.tar.gz" > "$name.tar.gz.sha256")
echo "$output/$name.tar.gz"
