-- Draws wrk's requests as traffic.go describes them, and prints the outcome as JSON.

-- Rank k has weight 1/k. A draw is a binary search of the running sums.
local function zipf(keys)
  local sums, total = {}, 0
  for rank = 1, keys do
    total = total + 1 / rank
    sums[rank] = total
  end
  return function()
    local point, low, high = math.random() * total, 1, keys
    while low < high do
      local middle = math.floor((low + high) / 2)
      if sums[middle] < point then low = middle + 1 else high = middle end
    end
    return low - 1
  end
end

function init(arguments)
  local pattern, prefix, tail = arguments[1], arguments[2], arguments[3]
  local keys, groups = tonumber(arguments[4]), tonumber(arguments[5])
  math.randomseed(tonumber(arguments[6]))

  local function format(key)
    local directory = groups > 0 and (key % groups) .. "/" or ""
    return "GET " .. prefix .. directory .. key .. tail
  end

  if pattern == "one" then
    -- With no global request function, wrk asks for the bytes once and repeats them.
    local fixed = arguments[7] ~= "" and arguments[7] or format(0)
    wrk.format = function() return fixed end
    return
  end

  local draw
  if pattern == "zipf" then
    draw = zipf(keys)
  elseif pattern == "uniform" then
    draw = function() return math.random(keys) - 1 end
  else
    local last = -1
    draw = function()
      last = last + 1
      return last
    end
  end
  request = function() return format(draw()) end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    'outcome {"requests":%.0f,"bytes":%.0f,"microseconds":%.0f,"p99":%.0f,"socketErrors":%.0f,"statusErrors":%.0f,"timeouts":%.0f}\n',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.connect + errors.read + errors.write, errors.status, errors.timeout))
end
