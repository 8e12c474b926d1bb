# bash completion for herdgate. It asks the program what may come next.

_herdgate() {
  # bash also splits words at = and :, so join those with no space between them.
  local rest=${COMP_LINE:0:COMP_POINT} words=() word trimmed i
  for ((i = 0; i <= COMP_CWORD; i++)); do
    trimmed=${rest#"${rest%%[![:space:]]*}"}
    word=${COMP_WORDS[i]}
    ((i < COMP_CWORD)) || word=$trimmed
    if ((i > 0)) && [[ $trimmed == "$rest" ]]; then
      words[${#words[@]} - 1]+=$word
    else
      words+=("$word")
    fi
    rest=${trimmed#"$word"}
  done

  # Only $2, the part after the last such split, is replaced.
  local kept=${words[${#words[@]} - 1]%"$2"} kind
  COMPREPLY=()
  {
    read -r kind
    while IFS=$'\t' read -r word _; do
      COMPREPLY+=("${word#"$kept"}")
    done
  } < <("${1/#\~\//$HOME/}" __complete "${words[@]:1}" 2>/dev/null)

  # bash 3 has no compopt, and offers files whenever there are no words.
  case $kind in
    words) compopt +o default 2>/dev/null ;;
    directories) compopt +o default -o dirnames 2>/dev/null ;;
  esac
  return 0
}

complete -o default -F _herdgate herdgate
