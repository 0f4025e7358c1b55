# Completes trlmdb and mount.trlmdb. Commands and options come from --help, so they cannot go stale.

_trlmdb() {
  local word=${COMP_WORDS[COMP_CWORD]} command=() choices
  ((COMP_CWORD > 1)) && command=("${COMP_WORDS[1]}")
  [[ ${command[0]:-} == @(snapshot|peer|rule|bucket) ]] && ((COMP_CWORD > 2)) && command+=("${COMP_WORDS[2]}")
  if [[ $word == -* ]]; then
    choices=$("$1" "${command[@]}" --help 2>/dev/null | grep -E '^  -' | grep -oE -- '--[a-z-]+')
  else
    choices=$("$1" "${command[@]}" --help 2>/dev/null | sed -n '/^Subcommands/,/^$/s/^  \([a-z]*\) .*/\1/p')
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

_mount_trlmdb() {
  [[ ${COMP_WORDS[COMP_CWORD - 1]} == -o ]] || return 0
  local word=${COMP_WORDS[COMP_CWORD]} choices
  choices=$("$1" --help | sed -n '/^Options for/,/^$/s/^  \([a-z_]*=\?\).*/\1/p')
  mapfile -t COMPREPLY < <(compgen -P "${word%"${word##*,}"}" -W "$choices" -- "${word##*,}")
  compopt -o nospace 2>/dev/null
}

complete -o default -F _trlmdb trlmdb
complete -o default -F _mount_trlmdb mount.trlmdb
