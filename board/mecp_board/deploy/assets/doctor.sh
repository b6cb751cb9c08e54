# FOLDER PORT: prints facts about this board as key=value lines, and changes nothing.

first_line() {
    head -n 1 "$1" 2>/dev/null
}

holders() {
    for descriptor in /proc/[0-9]*/fd/*; do
        # shellcheck disable=SC3013
        if [ "$descriptor" -ef "$1" ]; then echo "${descriptor%/fd/*}"; fi
    done 2>/dev/null | sort -u | while read -r process; do
        if [ "${process#/proc/}" != "$2" ]; then
            printf '%s (process %s), ' "$(first_line "$process/comm")" "${process#/proc/}"
        fi
    done
}

report() {
    root=$1 port=$2
    device=$(readlink -f "$port")
    name=${device#/dev/}
    clock=$system/sys/devices/system/cpu/cpu0/cpufreq
    sources=$system/sys/devices/system/clocksource/clocksource0
    find_run_folder
    read_state
    flight=$(first_line "$run/flight")
    is_alive "$flight" || flight=''
    existing=$root
    while [ ! -d "$existing" ]; do existing=$(dirname "$existing"); done

    echo "machine=$(uname -m)"
    echo "kernel=$(uname -r)"
    echo "features=$(sed -n 's/^Features.*: //p' "$system/proc/cpuinfo" | head -n 1)"
    echo "governor=$(first_line "$clock/scaling_governor")"
    echo "cpu_khz=$(first_line "$clock/scaling_cur_freq")"
    echo "clock_source=$(first_line "$sources/current_clocksource")"
    echo "vdso=$(grep -c vdso "$system/proc/self/maps")"
    echo "clock_ns=$(sed -n 's/^ready.* clock_ns=\([0-9]*\).*/\1/p' "$run/log")"
    echo "ready=$(grep '^ready' "$run/log")"
    echo "emulated=$(grep -c mecp.emulated "$system/proc/cmdline")"
    echo "free_kb=$(df -Pk "$existing" | awk 'END { print $4 }')"
    echo "writable=$([ -w "$existing" ] && echo yes)"
    echo "init=$(init_kind)"
    echo "release=$current"
    echo "running=${flight:+yes}"
    echo "port_exists=$([ -c "$port" ] && echo yes)"
    echo "port_usable=$([ -r "$port" ] && [ -w "$port" ] && echo yes)"
    echo "holders=$(holders "$port" "${flight%%:*}")"
    if [ -n "$name" ]; then
        echo "console=$(grep -Fw "console=$name" "$system/proc/cmdline")"
        getty=$(grep -v '^ *#' "$system/etc/inittab" | grep getty | grep -Fw -- "$name")
        unit=$system/etc/systemd/system/getty.target.wants/serial-getty@$name.service
        if [ -L "$unit" ]; then getty=${unit##*/}; fi
        printf 'getty=%s\n' "$getty"
        echo "port_dma=$([ -e "$system/sys/class/tty/$name/device/of_node/dmas" ] && echo yes)"
    fi
    printf missing=
    for tool in tar sed cmp; do has $tool || printf '%s ' $tool; done
    has sha256sum || has md5sum || printf 'sha256sum or md5sum'
    echo
}

report "$@" </dev/null 2>/dev/null
