# The adapter protocol described in ../README.md.
module Bench
  MODE, URL = ARGV
  TOTAL = Integer(ARGV[2])
  WORKER = !MODE.start_with?("enqueue")
  CHUNK = 5_000
  SEEN = []
  LOCK = Mutex.new
  $stdout.sync = true

  def self.micros = Process.clock_gettime(Process::CLOCK_MONOTONIC, :microsecond)

  def self.handle(n)
    n = micros - n if MODE == "latency"
    LOCK.synchronize { puts "handled" if SEEN.push(n).size == TOTAL }
  end

  def self.work(&start)
    puts "ready"
    $stdin.gets
    Thread.new(&start).abort_on_exception = true
    $stdin.gets
    puts SEEN.join(" ")
    exit!(0)
  end

  def self.enqueue(one:, bulk:)
    start = micros
    case MODE
    when "enqueue-bulk" then (0...TOTAL).each_slice(CHUNK) { |ns| bulk.call(ns) }
    when "enqueue-one" then TOTAL.times { |n| one.call(n) }
    else TOTAL.times { |n| sleep 0.015 + n * 7919 % 10_000 / 1e6; one.call(micros) }
    end
    puts (micros - start) / 1e6
  end
end
