#!/usr/bin/env bash
# Runs a test network as separate processes on this machine.
set -euo pipefail

usage() {
	cat <<'END'
Usage: swarm.sh COMMAND

  up [N] [FLAG...]  start N nodes (4 by default), or those of the last time;
                    a new network's flags are those of 'coincide testnet init'
  status            a line for each node
  logs [-f] [I]     the last lines that node I, or every node, has logged
  kill I            end node I with SIGKILL, as in a crash
  restart I         stop node I if it runs, and start it again
  down              stop every node; the chain stays until you delete SWARM_DIR

SWARM_DIR holds the homes and the logs (default: dist/swarm). COINCIDE is the
program to run (default: built from this checkout, or the release's own).
END
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
dir=${SWARM_DIR:-$root/dist/swarm}
readonly patience=600 # tenths of a second, for a node to start or to stop
started=()

fail() {
	echo "swarm.sh: $1" >&2
	exit "${2:-1}"
}

wrong_usage() { fail "$1; see 'swarm.sh help'" 2; }

# open_swarm sets dir to one spelling, by which its processes are known, and finds the nodes.
open_swarm() {
	[[ -f $dir/genesis.json ]] || fail "there is no swarm in $dir; start one with 'swarm.sh up'"
	dir=$(cd "$dir" && pwd -P)
	nodes=()
	while [[ -d $dir/node${#nodes[@]} ]]; do nodes+=("${#nodes[@]}"); done
}

find_program() {
	if [[ -n ${COINCIDE:-} ]]; then
		program=$COINCIDE
	elif [[ -f $root/go.mod ]]; then
		program=$root/dist/swarm-coincide
		if [[ ${1:-} == fresh || ! -x $program ]]; then
			echo "building $program" >&2
			go -C "$root" build -o "$program" ./cmd/coincide
		fi
	else
		program=$root/coincide
	fi
	command -v "$program" >/dev/null || fail "cannot run $program; set COINCIDE to the program"
}

pick_node() {
	(($# == 1)) || wrong_usage "name one node, such as 0"
	node=${1#node}
	[[ $node =~ ^[0-9]+$ && -d $dir/node$node ]] || wrong_usage "there is no node $1, only 0 to $((${#nodes[@]} - 1))"
}

# pid_of prints a node's pid, and fails unless that process still is the node: a pid
# may have been given to another program since.
pid_of() {
	local pid
	pid=$(cat "$dir/node$1.pid" 2>/dev/null) && [[ $pid =~ ^[1-9][0-9]*$ ]] || return 1
	if [[ -r /proc/$pid/cmdline ]]; then
		[[ $(tr '\0' ' ' <"/proc/$pid/cmdline") == *" run --home $dir/node$1 " ]] 2>/dev/null
	else
		[[ $(ps -ww -o args= -p "$pid" 2>/dev/null) == *" run --home $dir/node$1" ]]
	fi && echo "$pid"
}

running() { pid_of "$1" >/dev/null; }

# field prints a top-level value of the JSON on standard input, and the first of a list.
field() { grep -o "\"$1\":\[\?\"\?[^\",}]*" | sed -n '1s/^[^:]*:[["]*//p'; }

status_of() { "$program" status --home "$dir/node$1" --json 2>/dev/null || true; }

# start brings up the given nodes. If one fails, none of them is left running.
start() {
	local i tries
	trap 'stop TERM "${started[@]}"' EXIT
	trap 'exit 1' INT TERM
	for i in "$@"; do
		running "$i" && continue
		set -m # a process group of its own, beyond the reach of this terminal's Ctrl-C
		nohup "$program" run --home "$dir/node$i" </dev/null >>"$dir/node$i.log" 2>&1 &
		set +m
		echo $! >"$dir/node$i.pid"
		started+=("$i")
		disown
		until running "$i" || ! kill -0 $! 2>/dev/null; do sleep 0.01; done
	done
	for i in "$@"; do
		# Another network's node may be what answers on the port.
		for ((tries = 0; ; tries++)); do
			[[ $(status_of "$i" | field chain_id) == "$(<"$dir/chain-id")" ]] && break
			if ! running "$i" || ((tries == patience)); then
				tail -n 5 "$dir/node$i.log" >&2
				fail "node$i did not start"
			fi
			sleep 0.1
		done
	done
	trap - EXIT INT TERM
}

# stop sends a signal to the given nodes, and waits for them to end.
stop() {
	local signal=$1 i pid tries
	shift
	for i in "$@"; do
		if pid=$(pid_of "$i"); then kill -s "$signal" "$pid" 2>/dev/null || true; fi
	done
	for i in "$@"; do
		for ((tries = 0; ; tries++)); do
			pid=$(pid_of "$i") || break
			if ((tries == patience)); then kill -s KILL "$pid" 2>/dev/null || true; fi
			sleep 0.1
		done
		rm -f "$dir/node$i.pid"
	done
}

status() {
	local i pid json format='%-8s %-8s %-9s %-8s %-6s %-23s %s\n'
	# shellcheck disable=SC2059 # the format is the constant above
	row() { printf "$format" "$@"; }
	row NODE PID STATE HEIGHT PEERS HTTP ADDRESS
	for i in "${nodes[@]}"; do
		if pid=$(pid_of "$i"); then
			json=$(status_of "$i")
			row "node$i" "$pid" "$(field state <<<"$json")" "$(field height <<<"$json")" "$(field peers <<<"$json")" \
				"$(sed -n 's|^http *= *"\(.*\)".*|http://\1|p' "$dir/node$i/config.toml")" "$(field addresses <<<"$json")"
		else
			row "node$i" - down - - - -
		fi
	done
}

up() {
	local count='' summary
	if [[ $# -gt 0 && $1 != -* ]]; then
		[[ $1 =~ ^[1-9][0-9]{0,3}$ ]] || wrong_usage "'$1' is not a number of nodes"
		count=$1
		shift
	fi
	find_program fresh
	if [[ ! -f $dir/genesis.json ]]; then
		summary=$("$program" testnet init --dir "$dir" --nodes "${count:-4}" "$@")
		sed -n 's/^chain  *//p' <<<"$summary" >"$dir/chain-id"
		count=''
		set --
	fi
	[[ -f $dir/chain-id ]] || fail "$dir was not made by this script; set SWARM_DIR to another folder"
	open_swarm
	if [[ $# -gt 0 || ${count:-${#nodes[@]}} -ne ${#nodes[@]} ]]; then
		fail "$dir has a network of ${#nodes[@]} already; run 'up' alone, or 'down' and delete that folder"
	fi
	start "${nodes[@]}"
	status
	echo "try: $program submit --home $dir/node0 hello" >&2
}

logs() {
	local options=(-n 40)
	if [[ ${1:-} == -f ]]; then
		options+=(-f)
		shift
	fi
	(($# == 0)) && exec tail "${options[@]}" "$dir"/node*.log
	pick_node "$@"
	exec tail "${options[@]}" "$dir/node$node.log"
}

command=${1:-}
shift || true
case $command in
up) up "$@" ;;
status)
	open_swarm
	find_program
	status
	;;
logs)
	open_swarm
	logs "$@"
	;;
kill)
	open_swarm
	pick_node "$@"
	stop KILL "$node"
	;;
restart)
	open_swarm
	pick_node "$@"
	find_program
	stop TERM "$node"
	start "$node"
	;;
down)
	(($# == 0)) || wrong_usage "down stops every node, and takes no argument"
	[[ -f $dir/genesis.json ]] || exit 0
	open_swarm
	stop TERM "${nodes[@]}"
	;;
help | -h | --help) usage ;;
*)
	usage >&2
	exit 2
	;;
esac
