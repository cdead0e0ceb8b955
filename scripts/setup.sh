# Sourced by the other scripts. Makes .venv hold this checkout, with the extras named in $1.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
extras=${1:+[$1]}
stamp=$venv/installed${extras}

if [ ! -x "$venv/bin/pip" ]; then
  python=${PYTHON:-python3}
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
    echo "gtcalib needs Python 3.10 or later. Name one with PYTHON=/path/to/python." >&2
    exit 2
  fi
  "$python" -m venv "$venv"
fi
if ! cmp -s "$root/pyproject.toml" "$stamp"; then
  echo "Installing gtcalib$extras into $venv" >&2
  "$venv/bin/python" -m pip install --quiet --editable "$root$extras"
  cp "$root/pyproject.toml" "$stamp"
  cp "$root/pyproject.toml" "$venv/installed"
fi
# pip would do this for any other install.
"$venv/bin/python" -m compileall -q "$root/gtcalib" "$root/factors/gtcalib_factors"
export PATH=$venv/bin:$PATH
export GTCALIB_DATA=${GTCALIB_DATA:-$root/../shared/data}
