# fish completion for herdgate. It asks the program what may come next.

function __herdgate_answer
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program (string replace -r '^~/' "$HOME/" -- $words[1])
    set -e words[1]
    command -q $program; and $program __complete $words "$current" 2>/dev/null
end

function __herdgate_wants_files
    set -l answer (__herdgate_answer)
    test "$answer[1]" = files
end

function __herdgate_candidates
    set -l answer (__herdgate_answer)
    switch "$answer[1]"
        case words
            string join \n -- $answer[2..]
        case directories
            set -l current (commandline -ct)
            set -l flag (string match -r -- '^-[^=]*=' "$current")
            set -l path (string replace -r -- '^-[^=]*=' '' "$current")
            string join \n -- "$flag"(__fish_complete_directories "$path")
    end
end

complete -c herdgate -f -a '(__herdgate_candidates)'
complete -c herdgate -n __herdgate_wants_files -F
