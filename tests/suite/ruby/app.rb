# A small application on the real gem, in the database at DATABASE_URL.
require "active_record"
require "active_job"
require "action_mailer"
require "global_id"
require "delayed_job_active_record"
require "delayed/performable_mailer"
require "erb"

url = ENV.fetch("DATABASE_URL")
ActiveRecord::Base.establish_connection(
  if url.start_with?("mysql") then "#{url.sub("mysql", "mysql2")}?encoding=utf8mb4"
  elsif url.start_with?("postgres") then url
  else { adapter: "sqlite3", database: url, timeout: 60_000 }
  end
)
ActiveRecord::Migration.verbose = false
ActiveRecord::Base.time_zone_aware_attributes = true
ActiveRecord::Base.include(GlobalID::Identification)
ActiveJob::Base.queue_adapter = :delayed_job
ActiveJob::Base.logger = nil
ActionMailer::Base.extend(Delayed::DelayMail)
ActionMailer::Base.delivery_method = :test
ActionMailer::Base.delivery_job = ActionMailer::MailDeliveryJob
GlobalID.app = "library"
Time.zone = "UTC"
Delayed::Worker.sleep_delay = 0.1
Delayed::Worker.destroy_failed_jobs = false

# Runs the migration that the gem's generator writes.
def migrate_jobs
  template = Gem.find_files("generators/delayed_job/templates/migration.rb").first
  migration_version = "[#{ActiveRecord::Migration.current_version}]"
  eval(ERB.new(File.read(template)).result(binding))
  CreateDelayedJobs.migrate(:up)
end

def create_members
  ActiveRecord::Base.connection.create_table(:members) do |table|
    table.string :name
    table.decimal :fines
    table.timestamps
  end
end

def note(line) = File.write("notes", "#{line}\n", mode: "a")

def work_off = puts(Delayed::Worker.new.work_off(100_000).join(" "))

# The classes of a value and of all that is in it.
def shape(value)
  case value
  when Array then value.map { shape(_1) }
  when Hash then value.map { |key, item| [shape(key), shape(item)] }
  else value.class.name
  end
end

Parcel = Struct.new(:value)
Parcel.define_method(:perform) { note("parcel #{value.inspect}") }

Echo = Struct.new(:value) do
  def perform = Delayed::Job.enqueue(Parcel.new([value, shape(value)]))
end

class EchoJob < ActiveJob::Base
  def perform(value) = ShipJob.perform_later(value, shape(value))
end

class ShipJob < ActiveJob::Base
  retry_on KeyError, wait: 0

  def perform(*args, **keywords)
    raise KeyError if args == ["again"] && executions == 1

    note("ship #{args.map { _1.try(:name) || _1 }.inspect} #{keywords.inspect}")
  end
end

module Stacks
  def self.count(*) = nil

  class Shelf
    def initialize(**fields) = fields.each { |name, value| instance_variable_set("@#{name}", value) }
    def perform = note("shelf #{@row.inspect}")
    def dust!(how) = note("dust #{@row} #{how.inspect}")
    def sort!(*) = nil
    handle_asynchronously :sort!
  end
end

class Report
  def self.build(*args) = note("report #{args.inspect}")
end

class Member < ActiveRecord::Base
  def greet(word) = note("#{word} #{name}")
end

class Reminders < ActionMailer::Base
  after_action { mail.delivery_handler = self }

  def deliver_mail(mail) = note("mail #{mail.subject}")
  def overdue(title) = mail(from: "a@example.com", to: "b@example.com", subject: title, body: "")
end

# Each notes its success, after as many failures as it is told.
%w[Shared Resize RubyOnly].each do |name|
  Object.const_set(name, Struct.new(:n, :failures) do
    def before(job)
      raise "not yet" if job.attempts < failures
    end

    def perform = note("#{n} ruby")
  end)
end
