package service

import "github.com/tideline-sync/tideline/internal/service/status"

// startHooks sends events to the configured URLs until stop is called.
func (s *Service) startHooks() (stop func()) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	sender := status.StartHooks(s.Config().Hooks, s.Name(), s.options.HookLog)
	s.hooks = sender
	stopListening := s.reporter.Listen(sender.Notify)
	return func() {
		stopListening()
		// A reload that is under way ends with the service.
		s.Stop(nil)
		s.reloading.Lock()
		s.hooks = nil
		s.reloading.Unlock()
		sender.Stop()
	}
}

// sendOwedHooks is for the changes that were made outside Run, as by a command that needs no workflow.
func (s *Service) sendOwedHooks() {
	url := s.Config().Hooks["onSync"]
	if url == "" {
		return
	}
	sender := status.StartHooks(map[string]string{"onSync": url}, s.Name(), s.options.HookLog)
	s.reporter.Listen(sender.Notify)()
	sender.Stop()
}
