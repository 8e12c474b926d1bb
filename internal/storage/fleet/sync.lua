-- One exchange between a replica and the fleet: heartbeat, new purges in both
-- directions, confirmations, and the replica's shares of the origin limits.
--
-- KEYS: the fleet's state (a hash), its log of purges (a list).
-- ARGV: named below, then the records to append.
--
-- The state has 'epoch' (the log's name), 'head' (the position of its last
-- record), 'seen', 'settled', 'sizes', and for each replica 'member:ID':
-- 'expires epoch position held wanted', then 'limit:held:wanted' for each named limit, those with work first.
-- An earlier release runs its own script on the same keys. It ignores 'sizes' and the named limits.
local state, log = KEYS[1], KEYS[2]
local me, epoch, applied, lastRecord, newEpoch = 'member:' .. ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4], ARGV[5]
local channel, maxRecords, maxBytes = ARGV[6], tonumber(ARGV[7]), tonumber(ARGV[8])
local memberTime, settleTime, demands, known = tonumber(ARGV[9]), tonumber(ARGV[10]), ARGV[11], ARGV[12]
-- resting is the end of the caller's record: its idle limits, which cost nothing here.
local resting = ARGV[13]
local firstRecord, batch, batchBytes, month = 14, 1000, 256 * 1024, 30 * 24 * 3600

local function text(number)
  return string.format('%.0f', number)
end

-- A script that has begun to write may go on when Redis is full, and EXPIRE is
-- allowed even then. So purges still work.
redis.call('EXPIRE', state, month)
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local fields, flat = {}, redis.call('HGETALL', state)
for i = 1, #flat, 2 do
  fields[flat[i]] = flat[i + 1]
end
local head, settled = tonumber(fields.head or 0), tonumber(fields.settled or 0)

-- Returns one batch of the records after the position from, and their bytes.
local function read(from)
  local records, bytes = {}, 0
  while from < head and #records < batch and bytes < batchBytes do
    local last = math.min(from + 16, head)
    for _, record in ipairs(redis.call('LRANGE', log, text(from - head), text(last - head - 1))) do
      if bytes < batchBytes then
        table.insert(records, record)
        bytes = bytes + #record
      end
    end
    from = last
  end
  return records, bytes
end

-- Returns the runs of records that have been measured, oldest first, and their bytes.
-- 'sizes' is the epoch, then 'position:bytes' for each run, by its last record.
local function measuredRuns()
  local runs, total = {}, 0
  local sizesEpoch, sizes = string.match(fields.sizes or '', '^(%S+)(.*)$')
  for last, bytes in string.gmatch(sizesEpoch == fields.epoch and sizes or '', '(%d+):(%d+)') do
    table.insert(runs, {last = tonumber(last), bytes = tonumber(bytes)})
    total = total + tonumber(bytes)
  end
  return runs, total
end

-- Measures one more batch of records, and drops the oldest beyond maxRecords or maxBytes.
local function trim(runs, total)
  local from = math.max(#runs > 0 and runs[#runs].last or 0, head - redis.call('LLEN', log))
  local records, bytes = read(from)
  if #runs == 0 or runs[#runs].bytes >= batchBytes then
    table.insert(runs, {bytes = 0})
  end
  runs[#runs].last, runs[#runs].bytes, total = from + #records, runs[#runs].bytes + bytes, total + bytes

  local keep = maxRecords
  while total > maxBytes do
    local oldest = table.remove(runs, 1)
    keep, total = math.min(keep, head - oldest.last), total - oldest.bytes
  end
  redis.call('LTRIM', log, text(-keep), -1)
  local parts = {fields.epoch}
  for _, run in ipairs(runs) do
    table.insert(parts, text(run.last) .. ':' .. text(run.bytes))
  end
  redis.call('HSET', state, 'sizes', table.concat(parts, ' '))
end

-- Returns a member's record, or nil if it is unreadable. limits['-'] is the unnamed limit. limitOf reads the others.
local function parseMember(value)
  local expires, theirEpoch, position, held, wanted, named = string.match(value, '^(%d+) (%S+) (%S+) (%d+) (%d+)()')
  if not expires then
    return nil
  end
  return {
    expires = tonumber(expires), position = theirEpoch == fields.epoch and position or '-1',
    limits = {['-'] = {held = tonumber(held), wanted = tonumber(wanted)}}, value = value, named = named, searches = 0,
  }
end

-- Returns a member's part in one limit, or nil. It searches the record for a few limits, and reads it whole for many.
local function limitOf(member, id)
  if not member.limits[id] and member.searches < 48 then
    member.searches = member.searches + 1
    local _, last = string.find(member.value, id .. ':', member.named, true)
    local held, wanted = string.match(member.value, '^(%d+):(%d+)', (last or #member.value) + 1)
    return held and {held = tonumber(held), wanted = tonumber(wanted)}
  end
  if not member.limits[id] and not member.whole then
    member.whole = true
    for named, held, wanted in string.gmatch(string.sub(member.value, member.named), ' (%x+):(%d+):(%d+)') do
      member.limits[named] = {held = tonumber(held), wanted = tonumber(wanted)}
    end
  end
  return member.limits[id]
end

-- Adds to ids the named limits under which a member has work.
local function addWanted(member, ids)
  local id, after = string.match(member.value, '^ (%x+):%d+:[1-9]%d*()', member.named)
  while id do
    table.insert(ids, id)
    id, after = string.match(member.value, '^ (%x+):%d+:[1-9]%d*()', after)
  end
end

local function setMember(name, value)
  fields[name] = value
  redis.call('HSET', state, name, value)
end

-- Equal shares. With fewer slots than replicas, those with work take turns. The caller is the first of replicas.
local function equalShare(replicas, limit)
  local scarce = limit < #replicas
  if scarce and replicas[1].want == 0 then
    return 0
  end
  local sharing, rank = 0, scarce and math.floor(now / 500) or 0
  for _, replica in ipairs(replicas) do
    if not scarce or replica.want > 0 then
      sharing, rank = sharing + 1, rank + (replica.name < me and 1 or 0)
    end
  end
  return math.floor(limit / sharing) + (rank % sharing < limit % sharing and 1 or 0)
end

-- Shares that are as near to equal as they can be while no slot is idle that another replica wants.
local function lentShare(replicas, limit)
  local wanted, wanting = 0, 0
  for _, replica in ipairs(replicas) do
    replica.want = math.min(replica.want, limit)
    wanted, wanting = wanted + replica.want, wanting + math.min(replica.want, 1)
  end
  if limit < wanting then
    return equalShare(replicas, limit)
  end
  local scarce = wanted > limit
  table.sort(replicas, function(a, b)
    if a.want == b.want then
      return a.name < b.name
    end
    return (a.want < b.want) == scarce
  end)
  for index, replica in ipairs(replicas) do
    local even = math.floor(limit / (#replicas - index + 1))
    local share = scarce and math.min(replica.want, even) or math.max(replica.want, even)
    if replica.name == me then
      return share
    end
    limit = limit - share
  end
end

local function shareOf(others, id, limit, hold, want, lends)
  local replicas, othersHold = {{name = me, want = want}}, 0
  for name, member in pairs(others) do
    local theirs = limitOf(member, id)
    if theirs then
      table.insert(replicas, {name = name, want = theirs.wanted})
      othersHold = othersHold + theirs.held
    end
  end
  local share = lends and lentShare(replicas, limit) or equalShare(replicas, limit)
  -- A share grows only into slots that the others have given up.
  share = math.min(share, math.max(hold, limit - othersHold))
  return settled > now and hold > 0 and math.min(share, hold) or share
end

-- A replica that knows records which the log does not shows that a failover lost writes.
local forked = false
if fields.epoch == epoch and applied > 0 then
  local record = applied <= head and redis.call('LINDEX', log, text(applied - head - 1))
  forked = applied > head or (record and lastRecord ~= '' and string.sub(record, 1, #lastRecord) ~= lastRecord)
end
if not fields.epoch or forked then
  redis.call('DEL', log)
  fields.epoch, fields.seen, head = newEpoch, 0, 0
end
if fields.epoch ~= epoch then
  applied = -1
end

-- If no replica has called for a while, Redis was away, and their silence is not
-- their own. Each gets its full time again, and unknown ones get settleTime to appear.
local returned = now - tonumber(fields.seen or 0) > settleTime or settled > now + settleTime
if returned then
  settled = now + settleTime
  for name, value in pairs(fields) do
    if string.sub(name, 1, 7) == 'member:' then
      setMember(name, (string.gsub(value, '^%d+', text(now + memberTime))))
    end
  end
end
-- Redis may have lost members that the caller remembers.
if returned or (applied < 0 and settled > now) then
  for id in string.gmatch(known, '%x+') do
    if not fields['member:' .. id] then
      setMember('member:' .. id, text(now + memberTime) .. ' 0 -1 0 0')
    end
  end
end

local others, confirmations, wantedIDs = {}, {}, {}
for name, value in pairs(fields) do
  if name ~= me and string.sub(name, 1, 7) == 'member:' then
    local member = parseMember(value)
    if not member or (member.expires < now and settled <= now) then
      redis.call('HDEL', state, name)
    else
      others[name] = member
      addWanted(member, wantedIDs)
      table.insert(confirmations, string.sub(name, 8) .. '=' .. member.position)
    end
  end
end

local before = parseMember(fields[me] or '')
local news, shares, unnamed, named = not before, {}, '0 0', {}
for id, limit, hold, want, lends in string.gmatch(demands, '([%x-]+):(%-?%d+):(%d+):(%d+):(%a+)') do
  local share = shareOf(others, id, tonumber(limit), tonumber(hold), tonumber(want), lends == 'true')
  local held = math.max(tonumber(hold), share)
  table.insert(shares, text(math.max(share, 0)))
  if id == '-' then
    unnamed = text(held) .. ' ' .. want
  else
    table.insert(named, ' ' .. id .. ':' .. text(held) .. ':' .. want)
  end
  if not news then
    local last = limitOf(before, id)
    local newlyShort = lends == 'true' and last and tonumber(want) > held and last.wanted <= last.held
    news = not last or held < last.held or newlyShort
  end
end

-- A script is not rolled back. Trimming comes first so that, if Redis refuses
-- one of its commands, no record has been appended without head counting it.
local runs, total = measuredRuns()
if #ARGV >= firstRecord or (#runs > 0 and runs[#runs].last or 0) < head then
  trim(runs, total)
end
-- While a Cluster migrates a slot, it refuses a script with a missing key. Nobody reads position 0.
if head == 0 and redis.call('LLEN', log) == 0 then
  redis.call('RPUSH', log, 'start')
end
if #ARGV >= firstRecord then
  redis.call('RPUSH', log, unpack(ARGV, firstRecord))
  head, news = head + #ARGV - firstRecord + 1, true
end
redis.call('HSET', state, 'epoch', fields.epoch, 'head', text(head), 'seen', text(now), 'settled', text(settled),
  me, table.concat({text(now + memberTime), fields.epoch, text(applied), unnamed}, ' ') .. table.concat(named) .. resting)
redis.call('EXPIRE', state, month)
redis.call('EXPIRE', log, month)
local published = news and redis.pcall('PUBLISH', channel, 'sync\n' .. ARGV[1])
local refusal = type(published) == 'table' and published.err or ''

local from = math.max(applied, head - redis.call('LLEN', log), 0)
local position = {fields.epoch, text(head), text(from), text(clock[1] * 1000000 + clock[2]), text(math.max(settled - now, 0))}
local reply = {table.concat(position, ' '), table.concat(shares, ' '), table.concat(confirmations, ' '), refusal, table.concat(wantedIDs, ' ')}
for _, record in ipairs((read(from))) do
  table.insert(reply, record)
end
return reply
