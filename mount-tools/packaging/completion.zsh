#compdef trlmdb mount.trlmdb
# Commands and options come from --help, so they cannot go stale.

local -a command choices
if [[ $service == mount.trlmdb ]]; then
  if [[ $words[CURRENT-1] != -o ]]; then
    _directories
    return
  fi
  choices=(${(f)"$($words[1] --help | sed -n '/^Options for/,/^$/s/^  \([a-z_]*=\?\).*/\1/p')"})
  compset -P '*,'
  compadd -S '' -a choices
  return
fi

(( CURRENT > 2 )) && command=($words[2])
[[ $words[2] == (snapshot|peer|rule|bucket) ]] && (( CURRENT > 3 )) && command+=($words[3])
if [[ $PREFIX == -* ]]; then
  choices=(${(f)"$($words[1] $command --help 2>/dev/null | grep -E '^  -' | grep -oE -- '--[a-z-]+')"})
  compadd -a choices
else
  choices=(${(f)"$($words[1] $command --help 2>/dev/null | sed -n '/^Subcommands/,/^$/s/^  \([a-z]*\)  *\(.*\)/\1:\2/p')"})
  if (( $#choices )); then _describe command choices; else _files; fi
fi
