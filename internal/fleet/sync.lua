-- One exchange between a replica and the fleet: heartbeat, new purges in both
-- directions, confirmations, and the replica's share of the origin.
--
-- KEYS: the fleet's state (a hash), its log of purges (a list).
-- ARGV: named below, then the records to append.
local state, log = KEYS[1], KEYS[2]
local me, epoch, applied, lastRecord, newEpoch = 'member:' .. ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4], ARGV[5]
local channel, logSize, memberTime, settleTime = ARGV[6], tonumber(ARGV[7]), tonumber(ARGV[8]), tonumber(ARGV[9])
local limit, hold, want = tonumber(ARGV[10]), tonumber(ARGV[11]), tonumber(ARGV[12])
local firstRecord, batch, month = 13, 1000, 30 * 24 * 3600

local function text(number)
  return string.format('%.0f', number)
end

-- A script that has begun to write may go on when Redis is full, and EXPIRE is
-- allowed even then. So purges still work; the log is bounded.
redis.call('EXPIRE', state, month)
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local fields, flat = {}, redis.call('HGETALL', state)
for i = 1, #flat, 2 do
  fields[flat[i]] = flat[i + 1]
end
local head, settled = tonumber(fields.head or 0), tonumber(fields.settled or 0)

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
-- After a silence nobody knows who is in the fleet until all have had time to call.
if now - tonumber(fields.seen or 0) > settleTime or settled > now + settleTime then
  settled = now + settleTime
end
if fields.epoch ~= epoch then
  applied = -1
end

local news = #ARGV >= firstRecord
for i = firstRecord, #ARGV do
  redis.call('RPUSH', log, ARGV[i])
  head = head + 1
end
if news then
  redis.call('LTRIM', log, -logSize, -1)
end

local confirmations, members, wanting, othersHold = {}, {me}, {}, 0
for name, value in pairs(fields) do
  if name ~= me and string.sub(name, 1, 7) == 'member:' then
    local expires, theirEpoch, confirmed, held, wanted = string.match(value, '^(%S+) (%S+) (%S+) (%S+) (%S+)')
    if not expires or (tonumber(expires) < now and settled <= now) then
      redis.call('HDEL', state, name)
    else
      table.insert(confirmations, theirEpoch == fields.epoch and confirmed or '-1')
      table.insert(members, name)
      if tonumber(wanted) > 0 then
        table.insert(wanting, name)
      end
      othersHold = othersHold + tonumber(held)
    end
  end
end

-- Equal shares. With fewer slots than replicas, those with work take turns.
local share = 0
if limit > 0 and (limit >= #members or want > 0) then
  local turn = 0
  if limit < #members then
    table.insert(wanting, me)
    members, turn = wanting, math.floor(now / 500)
  end
  local rank = 0
  for _, name in ipairs(members) do
    if name < me then
      rank = rank + 1
    end
  end
  share = math.floor(limit / #members) + ((rank + turn) % #members < limit % #members and 1 or 0)
  -- A share grows only into slots that the others have let go.
  share = math.min(share, math.max(hold, limit - othersHold))
  if settled > now and hold > 0 then
    share = math.min(share, hold)
  end
end
local held = math.max(hold, share)
local heldBefore = tonumber(string.match(fields[me] or '', '^%S+ %S+ %S+ (%S+)') or -1)

redis.call('HSET', state, 'epoch', fields.epoch, 'head', text(head), 'seen', text(now), 'settled', text(settled),
  me, table.concat({text(now + memberTime), fields.epoch, text(applied), text(held), text(want)}, ' '))
redis.call('EXPIRE', state, month)
redis.call('EXPIRE', log, month)
if news or heldBefore < 0 or held < heldBefore then
  redis.pcall('PUBLISH', channel, 'sync\n' .. ARGV[1])
end

local from = math.max(applied, head - redis.call('LLEN', log), 0)
local reply = {fields.epoch, text(head), text(from), text(clock[1] * 1000000 + clock[2]),
  text(math.max(settled - now, 0)), text(share), table.concat(confirmations, ' ')}
if from < head then
  for _, record in ipairs(redis.call('LRANGE', log, text(from - head), text(math.min(from - head + batch - 1, -1)))) do
    table.insert(reply, record)
  end
end
return reply
