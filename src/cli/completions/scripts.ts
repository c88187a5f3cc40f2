// Each script only passes the typed words to reworker, which answers as candidates.ts describes. So
// a script that the user has saved to a file also knows the flags of later releases.
import type { Shell } from '../commands.ts';

const BASH = `# Tab completion for reworker. In ~/.bashrc: eval "$(reworker --completions bash)"
_reworker() {
  local kind line
  COMPREPLY=()
  {
    read -r kind
    while IFS= read -r line; do COMPREPLY+=("\${line%%$'\\t'*}"); done
  } < <("$1" --completions bash -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
  case $kind in
  files) compopt -o default 2>/dev/null ;;
  command*)
    if declare -F _command_offset >/dev/null; then
      _command_offset $((\${kind#* } + 1))
    elif ((\${kind#* } + 1 == COMP_CWORD)); then
      while IFS= read -r line; do COMPREPLY+=("$line"); done < <(compgen -c -- "$2")
    else
      compopt -o default 2>/dev/null
    fi
    ;;
  esac
}
complete -F _reworker reworker
`;

const ZSH = `#compdef reworker
# Tab completion for reworker. In ~/.zshrc, after compinit: eval "$(reworker --completions zsh)"
_reworker() {
  local -a lines
  lines=("\${(@f)$(\${(Q)~words[1]} --completions zsh -- "\${(@Q)words[2,CURRENT]}" 2>/dev/null)}")
  local kind=$lines[1]
  shift lines
  case $kind in
  files)
    compset -P '--[^=]#='
    _files
    ;;
  command*)
    local -i skipped=$((\${kind#* } + 1))
    shift $skipped words
    ((CURRENT -= skipped))
    _normal
    ;;
  words)
    lines=("\${(@)lines/$'\\t'/:}")
    _describe reworker lines
    ;;
  esac
}
if [[ $funcstack[1] == _reworker ]]; then _reworker; else compdef _reworker reworker; fi
`;

const FISH = `# Tab completion for reworker. In ~/.config/fish/config.fish: reworker --completions fish | source
function __reworker_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -a words "$current"
    set -l lines ($words[1] --completions fish -- $words[2..] 2>/dev/null)
    switch "$lines[1]"
        case files
            __fish_complete_path (string replace -r -- '^--[^=]*=' '' $words[-1])
        case 'command*'
            set -l rest $words[(math (string replace 'command ' '' $lines[1]) + 2)..]
            complete --do-complete (string join ' ' -- (string escape -- $rest[..-2]) $rest[-1])
        case words
            string join \\n -- $lines[2..]
    end
end
complete --command reworker --no-files --arguments '(__reworker_complete)'
`;

export const SCRIPTS: Record<Shell, string> = { bash: BASH, zsh: ZSH, fish: FISH };
