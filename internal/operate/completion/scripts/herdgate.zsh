#compdef herdgate
# zsh completion for herdgate. It asks the program what may come next.

_herdgate() {
  local program=${${(Q)words[1]}/#\~\//$HOME/}
  local -a answer candidates
  answer=("${(@f)$("$program" __complete "${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  case $answer[1] in
    files)
      compset -P 1 '-*='
      _files
      ;;
    directories)
      compset -P 1 '-*='
      _files -/
      ;;
    words)
      candidates=(${answer[2,-1]/$'\t'/:})
      _describe herdgate candidates
      ;;
  esac
}

# The file is either loaded from $fpath at the first Tab, or sourced.
if [[ $funcstack[1] == _herdgate ]]; then
  _herdgate "$@"
else
  compdef _herdgate herdgate
fi
